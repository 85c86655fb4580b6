package pdp

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
)

// A Page selects, in byte order, the first Limit results that follow After.
type Page struct {
	After string
	Limit int
}

// SearchSubjects returns the known entities of a type that a dry run of the request
// would permit as its subject. An entity is known if it is in a relationship, in history
// that the policy reads, in the policy, or in request.Contextual. A search that cannot finish,
// or cannot tell whether some entity is permitted, returns only an error.
func (e *Engine) SearchSubjects(ctx context.Context, request Request, typ string, page Page) ([]string, error) {
	return e.searchEntities(ctx, request, subjectEnd, typ, page)
}

// SearchObjects is SearchSubjects for the request's object.
func (e *Engine) SearchObjects(ctx context.Context, request Request, typ string, page Page) ([]string, error) {
	return e.searchEntities(ctx, request, objectEnd, typ, page)
}

// SearchActions returns the actions, among more and those that the policy names,
// that a dry run of the request would permit.
func (e *Engine) SearchActions(ctx context.Context, request Request, more []string, page Page) ([]string, error) {
	view, policy, err := e.searchView(ctx, request)
	if err != nil {
		return nil, err
	}
	actions := slices.AppendSeq(slices.Clone(more), maps.Keys(policy.plans))
	slices.Sort(actions)
	return e.permitted(ctx, view, after(slices.Compact(actions), page), page, func(action string) Request {
		request.Action = action
		return request
	})
}

func (e *Engine) searchView(ctx context.Context, request Request) (*graph.View, *Policy, error) {
	view, err := e.currentView(ctx)
	if err != nil {
		return nil, nil, err
	}
	policy, err := policyOf(view, request.Policy)
	return view, policy, err
}

func (e *Engine) searchEntities(ctx context.Context, request Request, sought end, typ string, page Page) ([]string, error) {
	view, policy, err := e.searchView(ctx, request)
	if err != nil {
		return nil, err
	}
	candidates, err := e.paging.candidatesFor(ctx, view, policy, request, sought, typ, page)
	if err != nil {
		return nil, err
	}
	return e.permitted(ctx, view, candidates, page, func(entity string) Request {
		if sought == subjectEnd {
			request.Subject = entity
		} else {
			request.Object = entity
		}
		return request
	})
}

// permitted puts candidates, which are in order, through the whole decision, so a search cannot disagree with one.
func (e *Engine) permitted(ctx context.Context, view *graph.View, candidates []string, page Page, ask func(string) Request) ([]string, error) {
	var results []string
	var v evaluation
	for _, candidate := range candidates {
		if len(results) >= page.Limit {
			break
		}
		err := ctx.Err()
		if err == nil {
			request := ask(candidate)
			err = e.evaluate(ctx, &v, view, &request, peekCache)
		}
		if err == nil {
			err = v.postCheck(ctx)
		}
		if err != nil {
			return nil, fmt.Errorf("trying %s: %w", candidate, err)
		}
		if v.Outcome == Permit {
			results = append(results, candidate)
		}
	}
	return results, nil
}
