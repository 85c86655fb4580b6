package httpfront

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/settings"
)

// statusHeader carries a denial's real status to nginx, which knows only 401 and 403.
const statusHeader = "x-rppm-status"

// NewForwardAuth answers a proxy's authorization calls: 200 to allow, anything else to deny.
func NewForwardAuth(enforcer *pep.Enforcer, s *settings.ForwardAuth) http.Handler {
	d := dialects[s.Dialect]
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		request, body := newRequest(w, r, enforcer)
		defer body.releaseBody()
		d.findOriginal(request, body, s.PathPrefix)
		v := enforcer.Check(r.Context(), observe.ForwardAuth, request)
		if !v.Allowed {
			v.Status = cmp.Or(v.GateStatus, v.Status)
			if d.only401And403 {
				w.Header().Set(statusHeader, strconv.Itoa(v.Status))
				if v.SignIn {
					v.Status = http.StatusUnauthorized
				} else if v.Status != http.StatusUnauthorized && v.Status < http.StatusInternalServerError {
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
