package console

import (
	"fmt"
	"net/http"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/pep/identity"
)

// admit checks the token on every request, so one that a reload withdraws stops working at once.
func (s *Sidecar) admit(r *http.Request) (caller front.Caller, err error) {
	if secret, isBearer := identity.BearerToken(r.Header.Get("Authorization")); isBearer {
		caller = s.Parts().CallerWith(secret)
	}
	switch {
	case caller.Scope == front.NoScope:
		err = statusError{http.StatusUnauthorized, "send Authorization: Bearer TOKEN"}
	case caller.Scope < front.Read:
		err = statusError{http.StatusForbidden, fmt.Sprintf("the console takes a token with the scope read or above; this one has the scope %s", caller.Scope)}
	}
	return caller, err
}

func (q query) isAdmin() bool { return q.caller.Scope == front.Admin }

func (s *Sidecar) session(q query) (any, error) {
	return map[string]string{"name": q.caller.Name, "scope": q.caller.Scope.String()}, nil
}
