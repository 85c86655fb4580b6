package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

type searchRequest struct {
	question
	Page struct {
		Limit int    `json:"limit"`
		Token string `json:"token"`
		// Drafts of the specification named the request's token so.
		NextToken string `json:"next_token"`
	} `json:"page"`
}

type searchReply struct {
	Results []any `json:"results"`
	Page    struct {
		NextToken string `json:"next_token"`
		Count     int    `json:"count"`
	} `json:"page"`
	Context *exceptions `json:"context,omitempty"`
}

// exceptions are the known subjects that a result "type:*" does not stand for.
type exceptions struct {
	Except     []any `json:"except"`
	Incomplete bool  `json:"except_incomplete,omitempty"`
}

// A search is one of the three. Its request lacks the part that is sought.
type search struct {
	request pdp.Request
	typ     string
	find    func(context.Context, *pep.State, pdp.Request, pdp.Page) ([]string, error)
	result  func(string) any
	// wildcard is the result that stands for all the subjects that are sought, or "".
	wildcard string
}

// A searchPlace is what a search's page token holds.
type searchPlace struct {
	After string `json:"name"`
	Size  int    `json:"size"`
}

// spell gives all that the results depend on: Rego reads the properties and the context too.
func (s search) spell(q question) string {
	input := q.regoInput()
	parts := []any{s.request.Subject, s.request.Action, s.request.Object, s.typ}
	for _, values := range []map[string]any{input.Subject, input.Action, input.Resource, input.Context} {
		if len(values) == 0 {
			values = nil
		}
		parts = append(parts, values)
	}
	text, _ := json.Marshal(parts) // never fails for what was JSON, and sorts the keys
	return string(text)
}

func asEntity(name string) any {
	typ, id, _ := strings.Cut(name, ":")
	return entity{Type: typ, ID: id}
}

func (s *server) searchSubjects(w http.ResponseWriter, r *http.Request) (any, error) {
	var q searchRequest
	if err := s.readAuthZEN(w, r, &q); err != nil {
		return nil, err
	}
	if err := cmp.Or(q.Subject.checkType("subject"), q.Action.check(), q.Resource.check("resource")); err != nil {
		return nil, err
	}
	return s.search(r.Context(), q, search{
		request: pdp.Request{Object: q.Resource.name(), Action: q.Action.Name}, typ: q.Subject.Type, result: asEntity,
		wildcard: q.Subject.typ() + ":" + schema.Any,
		find: func(ctx context.Context, _ *pep.State, request pdp.Request, page pdp.Page) ([]string, error) {
			return s.enforcer.Engine.SearchSubjects(ctx, request, q.Subject.typ(), page)
		},
	})
}

func (s *server) searchResources(w http.ResponseWriter, r *http.Request) (any, error) {
	var q searchRequest
	if err := s.readAuthZEN(w, r, &q); err != nil {
		return nil, err
	}
	if err := cmp.Or(q.Subject.check("subject"), q.Action.check(), q.Resource.checkType("resource")); err != nil {
		return nil, err
	}
	return s.search(r.Context(), q, search{
		request: pdp.Request{Subject: q.Subject.name(), Action: q.Action.Name}, typ: q.Resource.Type, result: asEntity,
		find: func(ctx context.Context, _ *pep.State, request pdp.Request, page pdp.Page) ([]string, error) {
			return s.enforcer.Engine.SearchObjects(ctx, request, q.Resource.typ(), page)
		},
	})
}

func (s *server) searchActions(w http.ResponseWriter, r *http.Request) (any, error) {
	var q searchRequest
	if err := s.readAuthZEN(w, r, &q); err != nil {
		return nil, err
	}
	if err := cmp.Or(q.Subject.check("subject"), q.Resource.check("resource")); err != nil {
		return nil, err
	}
	return s.search(r.Context(), q, search{
		request: pdp.Request{Subject: q.Subject.name(), Object: q.Resource.name()}, result: func(name string) any { return action{Name: name} },
		find: func(ctx context.Context, state *pep.State, request pdp.Request, page pdp.Page) ([]string, error) {
			return s.enforcer.Engine.SearchActions(ctx, request, state.Routes.Actions, page)
		},
	})
}

func (s *server) search(ctx context.Context, q searchRequest, kind search) (any, error) {
	asked := kind.spell(q.question)
	place, tokenErr := decodeToken[searchPlace](cmp.Or(q.Page.Token, q.Page.NextToken), asked)
	size, sizeErr := pageSize(q.Page.Limit)
	if place.Size != 0 && q.Page.Limit != 0 && place.Size != size {
		tokenErr = badRequest("page.limit must not change from one page to the next")
	}
	c, controlsErr := controls{}.and(q.Context)
	contextual, contextualErr := s.contextual(q.Context)
	if err := cmp.Or(tokenErr, sizeErr, controlsErr, contextualErr); err != nil {
		return nil, err
	}
	kind.request.Contextual, kind.request.Params = contextual, q.Context
	waiting, cancel := context.WithTimeout(ctx, s.enforcer.State().Timeout)
	defer cancel()
	if err := s.await(waiting, c); err != nil {
		return nil, err
	}
	var found []string
	reply := searchReply{Results: []any{}}
	err := s.enforcer.WithState(func(state *pep.State) (err error) {
		kind.request.Policy, kind.request.PostCheck = state.Policy, state.Rego.PostCheck(q.regoInput(), nil)
		found, err = kind.find(ctx, state, kind.request, pdp.Page{After: place.After, Limit: size + 1})
		if err == nil && slices.Contains(found[:min(size, len(found))], kind.wildcard) {
			reply.Context, err = s.exceptionsTo(ctx, kind)
		}
		return err
	})
	// All that can still be invalid is a type, an id or an action that cannot exist, and nothing is permitted of those.
	if err != nil && !errors.Is(err, pip.ErrInvalid) {
		return nil, err
	}
	found, reply.Page.NextToken = cutPage(found, size, asked, func(name string) searchPlace { return searchPlace{name, size} })
	for _, name := range found {
		reply.Results = append(reply.Results, kind.result(name))
	}
	reply.Page.Count = len(found)
	return reply, nil
}

func (s *server) exceptionsTo(ctx context.Context, kind search) (*exceptions, error) {
	view, err := s.graph.System().View()
	if err != nil {
		return nil, err
	}
	r := kind.request
	refused, complete, err := review.Exceptions(ctx, view, eval.Request{
		Subject: kind.wildcard, Action: r.Action, Object: r.Object,
		Contextual: r.Contextual, Params: r.Params, PostCheck: eval.PostCheck(r.PostCheck), Pinned: r.Policy,
	})
	found := &exceptions{Except: []any{}, Incomplete: !complete}
	for _, name := range refused {
		found.Except = append(found.Except, asEntity(name))
	}
	return found, err
}
