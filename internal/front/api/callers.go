package api

import (
	"context"
	"fmt"
	"net/http"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/store"
)

// The least scope that a route takes.
const (
	open   = front.NoScope
	decide = front.Decide
	read   = front.Read
	write  = front.Write
	admin  = front.Admin
)

func (s *server) callerOf(r *http.Request) front.Caller {
	secret, isBearer := identity.BearerToken(r.Header.Get("Authorization"))
	if !isBearer {
		return front.Caller{}
	}
	return s.parts().CallerWith(secret)
}

// admit returns the request with its caller as the author of whatever it changes.
func (s *server) admit(r *http.Request, least front.Scope) (*http.Request, error) {
	caller := s.callerOf(r)
	switch {
	case caller.Scope == open && least != open:
		return nil, errUnauthorized
	case caller.Scope < least && least == admin:
		return nil, statusError{http.StatusForbidden, "this route takes the admin token, or another with the scope admin"}
	case caller.Scope < least:
		return nil, statusError{http.StatusForbidden, fmt.Sprintf("this route takes a token with the scope %s or above; the token %s has the scope %s", least, caller.Name, caller.Scope)}
	case least == decide && caller.Scope == read:
		return r.WithContext(context.WithValue(r.Context(), onlyLooks{}, true)), nil
	case least < write:
		return r, nil
	}
	return r.WithContext(store.WithAuthor(r.Context(), caller.Name)), nil
}

// onlyLooks marks the context of a request that must record nothing.
type onlyLooks struct{}

// mayRecord refuses a reader a real decision, whose history could put someone behind a wall.
func mayRecord(r *http.Request, c controls) error {
	if !c.dryRun && r.Context().Value(onlyLooks{}) != nil {
		return statusError{http.StatusForbidden, "a token with the scope read records nothing; set context.dry_run to true"}
	}
	return nil
}

func (s *server) describeToken(_ http.ResponseWriter, r *http.Request) (any, error) {
	caller := s.callerOf(r)
	return map[string]string{"name": caller.Name, "scope": caller.Scope.String()}, nil
}
