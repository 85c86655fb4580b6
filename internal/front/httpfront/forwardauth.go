package httpfront

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
)

// statusHeader carries a denial's real status to nginx, which knows only 401 and 403.
const statusHeader = "x-rppm-status"

// A dialect is how one kind of proxy describes the request. Each reads one family
// of headers and never another, since the proxy lets a client write the others.
type dialect struct {
	method, target, host string // empty for Envoy, whose call is the request itself
	// remove tells the proxy not to pass on the client's copy of these headers.
	remove func(answer http.Header, names []string)
	// only401And403 is for a proxy that turns any other denial into a 500.
	only401And403 bool
}

var dialects = map[string]dialect{
	"envoy": {remove: func(answer http.Header, names []string) {
		answer.Set("x-envoy-auth-headers-to-remove", strings.Join(names, ","))
	}},
	"nginx":   {method: "x-original-method", target: "x-original-uri", host: "x-original-host", only401And403: true},
	"traefik": {method: "x-forwarded-method", target: "x-forwarded-uri", host: "x-forwarded-host"},
	// Some Caddy versions keep the client's copy of a header that the answer lacks or leaves empty.
	"caddy": {method: "x-forwarded-method", target: "x-forwarded-uri", host: "x-forwarded-host", remove: func(answer http.Header, names []string) {
		for _, name := range names {
			answer.Set(name, "-")
		}
	}},
}

// Dialects returns the values of forward_auth.dialect.
func Dialects() []string { return slices.Sorted(maps.Keys(dialects)) }

// NewForwardAuth answers a proxy's authorization calls: 200 to allow, anything else to deny.
func NewForwardAuth(enforcer *pep.Enforcer, s *settings.ForwardAuth) http.Handler {
	d := dialects[s.Dialect]
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, body := newRequest(w, r, enforcer)
		d.findOriginal(request, body, s.PathPrefix)
		v := enforcer.Check(r.Context(), observe.ForwardAuth, request)
		if !v.Allowed {
			if d.only401And403 {
				w.Header().Set(statusHeader, strconv.Itoa(v.Status))
				if v.Status != http.StatusUnauthorized && v.Status < http.StatusInternalServerError {
					v.Status = http.StatusForbidden
				}
			}
			writeDenial(w, r, v)
			return
		}
		replaceHeaders(w.Header(), slices.Concat(v.Headers, v.ResponseHeaders))
		if d.remove != nil && len(v.Remove) > 0 {
			d.remove(w.Header(), v.Remove)
		}
		w.WriteHeader(http.StatusOK)
	})
}

// findOriginal turns the proxy's call into the client's request. It leaves empty
// whatever is missing or repeated, for the mapper to refuse.
func (d dialect) findOriginal(r *inbound.Request, e *envelope, prefix string) {
	if d.target == "" {
		var prefixed bool
		if r.Target, prefixed = strings.CutPrefix(r.Target, prefix); !prefixed {
			r.Target = ""
		}
		// Envoy marks a body that it has buffered. Without the mark, it kept the body back.
		if _, marked := r.Header(inbound.PartialBodyHeader); marked == 1 || e.request.ContentLength != 0 {
			return
		}
	} else {
		only := func(name string) string {
			if value, count := r.Header(name); count == 1 {
				return value
			}
			return ""
		}
		r.Method, r.Target, r.Host = only(d.method), only(d.target), only(d.host)
	}
	e.read, e.whole = true, inbound.Bodiless(r.Method)
}
