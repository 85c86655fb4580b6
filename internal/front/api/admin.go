package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/store/backup"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// The bodies of the admin routes, which the command line shares.
type (
	// Write is the body of POST /v1/relationships.
	Write struct {
		Add []Edge `json:"add,omitempty"`
		// Remove ignores terms, so that it can take what a listing gave.
		Remove    []Edge    `json:"remove,omitempty"`
		IfPresent []Pattern `json:"if_present,omitempty"`
		IfAbsent  []Pattern `json:"if_absent,omitempty"`
	}
	// Written is its reply.
	Written struct {
		Revision uint64 `json:"revision"`
		Added    int    `json:"added"`
		Removed  int    `json:"removed"`
		// Absent holds the removals that found nothing stored.
		Absent []pip.Relationship `json:"absent,omitempty"`
	}
	// Erased is the reply of DELETE /v1/history.
	Erased struct {
		Erased int `json:"erased"`
	}
	// Abandoned is the reply of DELETE /v1/import.
	Abandoned struct {
		Abandoned int `json:"abandoned"`
	}
	// Explain is the body of POST /v1/explain.
	Explain struct {
		Subject string         `json:"subject"`
		Object  string         `json:"object"`
		Action  string         `json:"action"`
		Context map[string]any `json:"context,omitempty"`
		// Since asks for the changes from that time on which could matter to the request.
		Since time.Time `json:"since,omitzero"`
	}
)

func (s *server) writeRelationships(w http.ResponseWriter, r *http.Request) (any, error) {
	var write Write
	if err := s.readJSON(w, r, &write, true); err != nil {
		return nil, err
	}
	if count := len(write.Add) + len(write.Remove) + len(write.IfPresent) + len(write.IfAbsent); count > maxWrite {
		return nil, statusError{http.StatusRequestEntityTooLarge, fmt.Sprintf("the write has %d relationships; the limit is %d", count, maxWrite)}
	}
	add, err := readAdditions(write.Add)
	present, presentErr := readPatterns("if_present", write.IfPresent)
	absent, absentErr := readPatterns("if_absent", write.IfAbsent)
	if err := cmp.Or(err, presentErr, absentErr); err != nil {
		return nil, err
	}
	remove := make([]pip.Relationship, len(write.Remove))
	for i, e := range write.Remove {
		remove[i] = e.Relationship
	}
	tally, err := s.graph.Apply(r.Context(), pip.Change{IfPresent: present, IfAbsent: absent, Add: add, Remove: remove})
	reply := Written{Revision: tally.Revision, Added: tally.Added, Removed: tally.Removed}
	for _, i := range tally.Absent {
		reply.Absent = append(reply.Absent, remove[i])
	}
	return reply, err
}

// readFilter is strict because a filter that is misspelt or empty would otherwise select, and erase, more.
func readFilter(r *http.Request, more ...string) (pip.Filter, url.Values, error) {
	filters := []string{"from", "label", "to"}
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return pip.Filter{}, nil, badRequest("the query is malformed: %v", err)
	}
	for key, values := range query {
		switch isFilter := slices.Contains(filters, key); {
		case !isFilter && !slices.Contains(more, key):
			return pip.Filter{}, nil, badRequest("unknown parameter %.80q; this route takes %s", key, strings.Join(append(filters, more...), ", "))
		case len(values) > 1 || isFilter && values[0] == "" && r.Method == http.MethodDelete:
			return pip.Filter{}, nil, badRequest("parameter %s is repeated or empty", key)
		}
	}
	return pip.Filter{From: query.Get("from"), Label: query.Get("label"), To: query.Get("to")}, query, nil
}

// list serves one page under name.
func list[T any](r *http.Request, name string, key func(T) pip.Relationship, read func(pip.Filter, pip.Relationship, int) ([]T, error)) (any, error) {
	filter, query, err := readFilter(r, "limit", "page_token")
	if err != nil {
		return nil, err
	}
	limit := 0
	if text := query.Get("limit"); text != "" {
		if limit, err = strconv.Atoi(text); err != nil {
			return nil, badRequest("limit must be a whole number")
		}
	}
	size, err := pageSize(limit)
	if err != nil {
		return nil, err
	}
	asked := fmt.Sprintf("%s %q", name, filter)
	after, err := decodeToken[pip.Relationship](query.Get("page_token"), asked)
	if err != nil {
		return nil, err
	}
	found, err := read(filter, after, size+1)
	page, token := cutPage(found, size, asked, key)
	return map[string]any{name: page, "next_page_token": token}, err
}

func (s *server) listRelationships(_ http.ResponseWriter, r *http.Request) (any, error) {
	return list(r, "relationships", func(e Edge) pip.Relationship { return e.Relationship },
		func(filter pip.Filter, after pip.Relationship, limit int) ([]Edge, error) {
			edges, err := s.graph.Edges(filter, after, limit)
			spelt := make([]Edge, len(edges))
			for i := 0; i < len(edges) && err == nil; i++ {
				spelt[i], err = EdgeOf(pip.Addition{Edge: edges[i]})
			}
			return spelt, err
		})
}

func (s *server) listHistory(_ http.ResponseWriter, r *http.Request) (any, error) {
	return list(r, "history", func(e pip.HistoryEdge) pip.Relationship { return e.Relationship },
		func(filter pip.Filter, after pip.Relationship, limit int) ([]pip.HistoryEdge, error) {
			return s.graph.History(r.Context(), filter, after, limit)
		})
}

func (s *server) eraseHistory(w http.ResponseWriter, r *http.Request) (any, error) {
	filter, _, err := readFilter(r)
	if err != nil {
		return nil, err
	}
	defer liftDeadlines(w)()
	erased, err := s.graph.EraseHistory(r.Context(), filter)
	return Erased{erased}, err
}

func (s *server) explain(w http.ResponseWriter, r *http.Request) (any, error) {
	var q Explain
	if err := s.readJSON(w, r, &q, true); err != nil {
		return nil, err
	}
	contextual, err := s.contextual(q.Context)
	if err != nil {
		return nil, err
	}
	request := eval.Request{Subject: q.Subject, Object: q.Object, Action: q.Action, Contextual: contextual, Params: q.Context}
	var reply review.Explanation
	err = s.enforcer.WithState(func(state *pep.State) (err error) {
		request.Pinned, request.PostCheck = state.Policy, state.Rego.PostCheck(rego.Input{Context: q.Context}, nil)
		reply, err = review.Explain(r.Context(), s.graph.System(), request)
		reply.Digest = state.Digest
		return err
	})
	if errors.Is(err, pip.ErrInvalid) {
		return nil, err
	}
	return &reply, s.lookBack(r.Context(), &reply, request, q.Since)
}

// A stream gives a transfer of any length fresh deadlines for as long as it keeps moving.
type stream struct {
	w       http.ResponseWriter
	body    io.Reader
	started bool
}

func (s *stream) Read(p []byte) (int, error) {
	extendDeadlines(s.w)
	return s.body.Read(p)
}

func (s *stream) Write(p []byte) (int, error) {
	extendDeadlines(s.w)
	s.started = true
	return s.w.Write(p)
}

func (s *server) export(w http.ResponseWriter, r *http.Request) (any, error) {
	w.Header().Set("Content-Type", "application/jsonl")
	out := &stream{w: w}
	_, err := backup.Export(r.Context(), s.graph.System(), out)
	if err != nil && out.started {
		s.log.Error("an export broke off", "error", err)
		panic(http.ErrAbortHandler) // the status has gone; only a broken connection can still tell the client
	}
	return nil, err
}

func (s *server) importAll(w http.ResponseWriter, r *http.Request) (any, error) {
	checked, err := backup.Check(&stream{w: w, body: r.Body})
	if err != nil {
		return nil, err
	}
	defer liftDeadlines(w)()
	// A client that goes away must not leave the import part done.
	counts, err := checked.Import(context.WithoutCancel(r.Context()), s.graph.System(), checked.Reader())
	if err == nil {
		s.log.Info("imported", "relationships", counts.Relationships, "history", counts.History, "misfits", counts.Misfits)
	}
	return counts, err
}

func (s *server) abandonImport(_ http.ResponseWriter, r *http.Request) (any, error) {
	count, err := backup.Abandon(r.Context(), s.graph.System())
	if err == nil && count > 0 {
		s.log.Warn("an unfinished import was abandoned; decisions now rest on the part that went in")
	}
	return Abandoned{count}, err
}

// liftDeadlines is for work that takes as long as it is large, and whose steps have limits of their own.
func liftDeadlines(w http.ResponseWriter) (restore func()) {
	control := http.NewResponseController(w)
	_, _ = control.SetReadDeadline(time.Time{}), control.SetWriteDeadline(time.Time{}) // every server of ours supports deadlines
	return func() { extendDeadlines(w) }
}
