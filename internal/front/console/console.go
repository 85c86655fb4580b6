// Package console serves the web console: the files in web, and the data that only its pages need.
//
// The pages call the API for all else, with the token that the user gave. That token travels only
// in a header that a script sets, so no other site can make a browser send it.
package console

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/pip"
)

const (
	root = "/console/"
	// requestTimeout bounds the work for one request, and the time that a client has to take the reply.
	requestTimeout = 20 * time.Second
)

// contentPolicy lets a page use only this server's own files, and makes the browser refuse to turn any string into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Sidecar is what the console shows.
type Sidecar struct {
	// Enforcer's observer must keep recent events.
	Enforcer *pep.Enforcer
	Graph    *pip.Graph
	// Parts returns the configuration in force.
	Parts  func() *front.Parts
	Status func() Status
}

// A query is a request for data, from a caller who may read.
type query struct {
	*http.Request
	caller front.Caller
}

func (q query) get(name string) string { return q.URL.Query().Get(name) }

var dataRoutes = map[string]func(*Sidecar, query) (any, error){
	"session":    (*Sidecar).session,
	"decisions":  (*Sidecar).decisions,
	"decision":   (*Sidecar).decision,
	"completion": (*Sidecar).completion,
	"entity":     (*Sidecar).entity,
	"edges":      (*Sidecar).edges,
	"walls":      (*Sidecar).walls,
	"policy":     (*Sidecar).policy,
	"health":     (*Sidecar).health,
}

// Beside serves the console below /console/, and leaves every other path to api.
func Beside(api http.Handler, s Sidecar) http.Handler {
	mux := http.NewServeMux()
	for path, file := range files() {
		mux.Handle("GET "+root+path, file)
	}
	for name, handle := range dataRoutes {
		mux.HandleFunc("GET "+root+"data/"+name, func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, handle) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path+"/" == root {
			// Relative, so that it works behind a gateway that adds a prefix.
			w.Header().Set("Location", root[1:])
			w.WriteHeader(http.StatusFound)
			return
		}
		// api.public_url may end in /console too, and then the API's routes answer below it.
		if !strings.HasPrefix(r.URL.Path, root) || strings.HasPrefix(r.URL.Path, root+"access/") {
			api.ServeHTTP(w, r)
			return
		}
		control, deadline := http.NewResponseController(w), time.Now().Add(requestTimeout+time.Second)
		_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline) // every server of ours supports deadlines
		for name, value := range guards {
			w.Header().Set(name, value)
		}
		mux.ServeHTTP(w, r)
	})
}

var guards = map[string]string{
	"Content-Security-Policy":      contentPolicy,
	"X-Content-Type-Options":       "nosniff",
	"Referrer-Policy":              "no-referrer",
	"Cross-Origin-Resource-Policy": "same-origin",
	"Cache-Control":                "no-store",
}

type statusError struct {
	status int
	detail string
}

func (e statusError) Error() string { return e.detail }

func badRequest(format string, args ...any) error {
	return statusError{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

func (s *Sidecar) serve(w http.ResponseWriter, r *http.Request, handle func(*Sidecar, query) (any, error)) {
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	var reply any
	caller, err := s.admit(r)
	if err == nil {
		reply, err = handle(s, query{r.WithContext(ctx), caller})
	}
	status, contentType := http.StatusOK, "application/json"
	if err != nil {
		status, contentType = statusOf(err), pep.ProblemType
		reply = map[string]any{"title": http.StatusText(status), "status": status, "detail": err.Error()}
	}
	if status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.Header().Set("Content-Type", contentType)
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply) // a client that has gone needs no answer
}

func statusOf(err error) int {
	if known, ok := errors.AsType[statusError](err); ok {
		return known.status
	} else if errors.Is(err, pip.ErrInvalid) {
		return http.StatusBadRequest
	}
	return http.StatusServiceUnavailable
}
