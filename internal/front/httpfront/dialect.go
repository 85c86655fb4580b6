package httpfront

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// bodyHeader is how a proxy that keeps a body back says that there is one: by any value but 0.
// A client that writes it can only have its own request refused.
const bodyHeader = "x-original-body"

// A dialect is how one kind of proxy describes the request. Each reads one family
// of headers and never another, since the proxy lets a client write the others.
type dialect struct {
	// read fills in the method, host and target. It is nil for Envoy, whose call is the request itself.
	read func(*inbound.Request) error
	// remove tells the proxy not to pass on the client's copy of these headers.
	remove func(answer http.Header, names []string)
	// only401And403 is for a proxy that turns any other denial into a 500.
	only401And403 bool
	// namesPeer is for a proxy that always ends X-Forwarded-For with its own peer. Others pass on the client's.
	namesPeer bool
	// sendsBody is for a proxy that can be set to pass the body on, and then sends all of it or nothing.
	sendsBody bool
}

var dialects = map[string]dialect{
	"envoy": {remove: func(answer http.Header, names []string) {
		answer.Set("x-envoy-auth-headers-to-remove", strings.Join(names, ","))
	}},
	"nginx":         {read: readNginx, only401And403: true},
	"ingress-nginx": {read: readIngressNginx, only401And403: true, namesPeer: true},
	"traefik":       {read: readForwarded, namesPeer: true, sendsBody: true},
	// Some Caddy versions keep the client's copy of a header that the answer lacks or leaves empty.
	"caddy": {read: readForwarded, namesPeer: true, remove: func(answer http.Header, names []string) {
		for _, name := range names {
			answer.Set(name, "-")
		}
	}},
}

// Dialects returns the values of forward_auth.dialect.
func Dialects() []string { return slices.Sorted(maps.Keys(dialects)) }

// only is empty for a header that is missing or repeated, which the mapper refuses.
func only(r *inbound.Request, name string) string {
	if value, count := r.Header(name); count == 1 {
		return value
	}
	return ""
}

func readForwarded(r *inbound.Request) error {
	r.Method, r.Target, r.Host = only(r, "x-forwarded-method"), only(r, "x-forwarded-uri"), only(r, "x-forwarded-host")
	return nil
}

func readNginx(r *inbound.Request) error {
	r.Method, r.Target, r.Host = only(r, "x-original-method"), only(r, "x-original-uri"), only(r, "x-original-host")
	return checkOriginals(r)
}

func readIngressNginx(r *inbound.Request) error {
	r.Method = only(r, "x-original-method")
	r.Host, r.Target = splitURL(only(r, "x-original-url"))
	return checkOriginals(r)
}

// splitURL cuts at the first slash, which nginx allows in no host. It also takes a target alone.
func splitURL(text string) (host, target string) {
	if scheme, rest, _ := strings.Cut(text, "://"); scheme == "http" || scheme == "https" {
		if slash := strings.IndexByte(rest, '/'); slash >= 0 {
			return rest[:slash], rest[slash:]
		}
	}
	return "", text
}

// checkOriginals keeps the wrong one of the two nginx dialects from being a way in:
// whichever headers are the proxy's, a client's own must say the same.
func checkOriginals(r *inbound.Request) error {
	for _, h := range r.Headers {
		var host, target string
		switch h.Name {
		case "x-original-url":
			host, target = splitURL(h.Value)
		case "x-original-uri":
			target = h.Value
		case "x-original-host":
			host, target = h.Value, r.Target
		default:
			continue
		}
		if target != r.Target || host != "" && inbound.CanonicalHost(host) != inbound.CanonicalHost(r.Host) {
			return inbound.Refuse("the headers X-Original-URL, -URI and -Host contradict each other, or those of the configured dialect are missing")
		}
	}
	return nil
}

// findOriginal turns the proxy's call into the client's request.
func (d dialect) findOriginal(r *inbound.Request, e *envelope, prefix string) {
	e.remote, r.Unalterable = "", d.read != nil
	if d.namesPeer {
		if hops := r.ForwardedFor(); len(hops) > 0 {
			e.remote = hops[len(hops)-1]
		}
	}
	carriesBody := e.request.ContentLength != 0
	if d.read == nil {
		var prefixed bool
		r.Target, prefixed = strings.CutPrefix(r.Target, prefix)
		if !prefixed {
			r.Target = ""
		}
		// Envoy marks a body that it has buffered. Without the mark, it kept the body back.
		if _, marked := r.Header(inbound.PartialBodyHeader); marked == 1 || carriesBody {
			return
		}
	} else if r.Fault = d.read(r); d.sendsBody && carriesBody {
		return
	}
	mark, marks := r.Header(bodyHeader)
	keptBack := carriesBody || marks > 1 || mark != "" && mark != "0"
	e.read, e.whole = true, inbound.Bodiless(r.Method) && !keptBack
	if !keptBack {
		r.BodyDoubt = inbound.AllInDoubt
	}
}
