package pdp

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// maxRequestRelationships is more groups than fit in a token that fits in a header.
const maxRequestRelationships = 4096

// searcher returns one that sees a view as a request does, with its own relationships and parameters.
func (p *Policy) searcher(ctx context.Context, view *graph.View, request *Request) (*walk.Searcher, error) {
	s := walk.New(ctx, view, p.budget)
	s.Params = request.Params
	if err := p.addRelationships(s, view, request); err != nil {
		s.Release()
		return nil, invalid("the request's relationships", err)
	}
	return s, nil
}

// addRelationships skips a label with no key, which is in no path.
func (p *Policy) addRelationships(s *walk.Searcher, view *graph.View, request *Request) error {
	if count := max(len(request.Relationships), len(request.Contextual)); count > maxRequestRelationships {
		return fmt.Errorf("there are %d; the limit is %d", count, maxRequestRelationships)
	}
	for _, r := range request.Relationships {
		if err := p.model.CheckEdge(r.From, r.Label, r.To); err != nil {
			return err
		}
		if key, used := view.Labels.Find(r.Label); used {
			s.Assume(r.From, key, r.To)
		}
	}
	for i, e := range request.Contextual {
		r, err := e.Check(p.model)
		if err != nil {
			return fmt.Errorf("number %d: %w", i, err)
		}
		if key, used := view.Labels.Find(r.Label); used {
			s.Claim(r.From, key, r.To, r.Terms)
		}
	}
	return nil
}
