// Package api serves decisions (OpenID AuthZEN 1.0), searches, relationships and history as JSON over HTTP.
package api

import (
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/pip"
)

const (
	// requestTimeout bounds a whole request, slow client included. Export and import get it anew with each piece.
	requestTimeout = 30 * time.Second
	// maxBodyBytes holds the largest write with ids of ordinary length.
	maxBodyBytes = 4 << 20
	maxBatch     = 1000
	maxWrite     = 10_000
	defaultPage  = 1000
	maxPage      = 10_000
)

//go:embed openapi.json
var openAPI []byte

type route struct {
	pattern string
	access  front.Scope
	// handle returns the reply to send as JSON, or nil if it has answered itself.
	handle  func(*server, http.ResponseWriter, *http.Request) (any, error)
	streams bool
}

var routes = []route{
	{pattern: "GET /.well-known/authzen-configuration", access: open, handle: (*server).discovery},
	{pattern: "POST /access/v1/evaluation", access: decide, handle: (*server).evaluation},
	{pattern: "POST /access/v1/evaluations", access: decide, handle: (*server).evaluations},
	{pattern: "POST /access/v1/search/subject", access: decide, handle: (*server).searchSubjects},
	{pattern: "POST /access/v1/search/resource", access: decide, handle: (*server).searchResources},
	{pattern: "POST /access/v1/search/action", access: decide, handle: (*server).searchActions},
	{pattern: "GET /v1/token", access: decide, handle: (*server).describeToken},
	{pattern: "POST /v1/relationships", access: write, handle: (*server).writeRelationships},
	{pattern: "DELETE /v1/relationships", access: write, handle: (*server).removeRelationships, streams: true},
	{pattern: "GET /v1/relationships", access: read, handle: (*server).listRelationships},
	{pattern: "GET /v1/history", access: read, handle: (*server).listHistory},
	{pattern: "DELETE /v1/history", access: admin, handle: (*server).eraseHistory, streams: true},
	{pattern: "GET /v1/unsettled", access: read, handle: (*server).listUnsettled},
	{pattern: "GET /v1/unsettled/{decision_id}", access: read, handle: (*server).showUnsettled},
	{pattern: "POST /v1/unsettled/{decision_id}", access: admin, handle: (*server).settle},
	{pattern: "DELETE /v1/unsettled/{decision_id}", access: admin, handle: (*server).dropUnsettled},
	{pattern: "POST /v1/explain", access: read, handle: (*server).explain},
	{pattern: "GET /v1/changes", access: read, handle: (*server).listChanges, streams: true},
	{pattern: "GET /v1/access", access: read, handle: (*server).listAccess, streams: true},
	{pattern: "POST /v1/diff", access: read, handle: (*server).diff, streams: true},
	{pattern: "GET /v1/state", access: read, handle: (*server).state, streams: true},
	{pattern: "GET /v1/sources/{name}/feed", access: read, handle: (*server).relaySource, streams: true},
	{pattern: "GET /v1/export", access: admin, handle: (*server).export, streams: true},
	{pattern: "POST /v1/import", access: admin, handle: (*server).importAll, streams: true},
	{pattern: "DELETE /v1/import", access: admin, handle: (*server).abandonImport},
	{pattern: "GET /openapi.json", access: read, handle: (*server).describe},
}

type server struct {
	enforcer *pep.Enforcer
	graph    *pip.Graph
	parts    func() *front.Parts
	hubOf    HubFinder
	log      *slog.Logger

	reviews       chan struct{} // has a place for each that may be under way
	watchShutdown sync.Once
	shutdown      context.Context
}

// New returns the API. parts returns the configuration in force.
func New(enforcer *pep.Enforcer, graph *pip.Graph, parts func() *front.Parts, hubOf HubFinder, log *slog.Logger) http.Handler {
	s := &server{enforcer: enforcer, graph: graph, parts: parts, hubOf: hubOf, log: log, reviews: make(chan struct{}, maxReviews)}
	mux := http.NewServeMux()
	for _, rt := range routes {
		mux.HandleFunc(rt.pattern, func(w http.ResponseWriter, r *http.Request) { s.serve(rt, w, r) })
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if id := r.Header.Get("X-Request-ID"); id != "" {
			w.Header().Set("X-Request-ID", id)
		}
		w.Header().Set("Cache-Control", "no-store")
		extendDeadlines(w)
		r = s.withoutPublicPath(r)
		// Without a token, not even which routes exist is to be learnt.
		if _, pattern := mux.Handler(r); pattern == "" && s.callerOf(r).Scope == open {
			writeError(w, errUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	})
}

func (s *server) serve(rt route, w http.ResponseWriter, r *http.Request) {
	r, err := s.admit(r, rt.access)
	if err != nil {
		writeError(w, err)
		return
	}
	if !rt.streams {
		ctx, cancel := context.WithTimeout(source.WithArrival(r.Context(), time.Now()), requestTimeout-time.Second)
		defer cancel()
		r = r.WithContext(ctx)
		defer func() {
			if cause := recover(); cause != nil {
				s.log.Error("a request panicked", "route", rt.pattern, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
				writeError(w, statusError{http.StatusServiceUnavailable, "internal error"})
			}
		}()
	}
	if reply, err := rt.handle(s, w, r); err != nil {
		writeError(w, err)
	} else if reply != nil {
		writeJSON(w, http.StatusOK, "application/json", reply)
	}
}

func (s *server) describe(http.ResponseWriter, *http.Request) (any, error) {
	return json.RawMessage(openAPI), nil
}
