package pdp

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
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
	return e.searchEntities(ctx, eval.Search{Request: request.internal(), Sought: eval.SubjectEnd, Type: typ}, page)
}

// SearchObjects is SearchSubjects for the request's object.
func (e *Engine) SearchObjects(ctx context.Context, request Request, typ string, page Page) ([]string, error) {
	return e.searchEntities(ctx, eval.Search{Request: request.internal(), Sought: eval.ObjectEnd, Type: typ}, page)
}

// SearchActions returns the actions, among more and those that the policy names,
// that a dry run of the request would permit.
func (e *Engine) SearchActions(ctx context.Context, request Request, more []string, page Page) ([]string, error) {
	asked := request.internal()
	view, policy, err := e.searchView(ctx, &asked)
	if err != nil {
		return nil, err
	}
	actions := slices.AppendSeq(slices.Clone(more), maps.Keys(policy.Plans))
	slices.Sort(actions)
	return e.permitted(ctx, view, after(slices.Compact(actions), page), page, func(action string) eval.Request {
		asked.Action = action
		return asked
	})
}

// searchView waits for the live sources, since what a search leaves out is as good as refused.
func (e *Engine) searchView(ctx context.Context, request *eval.Request) (*graph.View, *eval.Policy, error) {
	view, err := eval.FreshView(ctx, e.system)
	if err != nil {
		return nil, nil, err
	}
	policy, err := request.PolicyIn(view)
	return view, policy, err
}

func (e *Engine) searchEntities(ctx context.Context, search eval.Search, page Page) ([]string, error) {
	view, policy, err := e.searchView(ctx, &search.Request)
	if err != nil {
		return nil, err
	}
	candidates, err := e.paging.candidatesFor(ctx, view, policy, search, page)
	if err != nil {
		return nil, err
	}
	return e.permitted(ctx, view, candidates, page, func(entity string) eval.Request {
		request := search.Request
		if search.Sought == eval.SubjectEnd {
			request.Subject = entity
		} else {
			request.Object = entity
		}
		return request
	})
}

// permitted puts candidates, which are in order, through the whole decision, so a search cannot disagree with one.
func (e *Engine) permitted(
	ctx context.Context, view *graph.View, candidates []string, page Page, requestFor func(string) eval.Request,
) ([]string, error) {
	var results []string
	for _, candidate := range candidates {
		if len(results) >= page.Limit {
			break
		}
		permits, err := e.wouldPermit(ctx, view, requestFor(candidate))
		if err != nil {
			return nil, fmt.Errorf("trying %s: %w", candidate, err)
		}
		if permits {
			results = append(results, candidate)
		}
	}
	return results, nil
}

func (e *Engine) wouldPermit(ctx context.Context, view *graph.View, request eval.Request) (bool, error) {
	if err := ctx.Err(); err != nil {
		return false, err
	}
	var v eval.Evaluation
	if err := e.evaluate(ctx, &v, view, &request, peekCache); err != nil {
		return false, err
	}
	if err := v.PostCheck(ctx); err != nil {
		return false, err
	}
	return v.Outcome == eval.Permit, nil
}
