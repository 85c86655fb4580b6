package eval

import (
	"context"
	"errors"
	"fmt"

	"github.com/rppm/rppm/internal/edgecodec"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/pip"
)

// maxRequestRelationships is more groups than fit in a token that fits in a header.
const maxRequestRelationships = 4096

// ErrSuperseded means that a request is pinned to a policy which a reload has replaced.
var ErrSuperseded = errors.New("the policy was replaced")

// A Request is the part of a pdp.Request that can change its outcome.
type Request struct {
	Subject, Object, Action string

	Relationships []pip.Relationship
	Contextual    []pip.Edge
	Params        map[string]any
	PostCheck     PostCheck
	// Pinned, if set, is the *pdp.Policy that must be in force.
	Pinned any
}

// PolicyIn returns the view's policy, unless the request is pinned to another.
func (r *Request) PolicyIn(view *graph.View) (*Policy, error) {
	policy := PolicyOf(view)
	if r.Pinned != nil && r.Pinned != policy.Origin {
		return nil, ErrSuperseded
	}
	return policy, nil
}

// invalid marks a fault in a part of the request, which no retry can mend.
func invalid(part string, err error) error {
	return fmt.Errorf("%w: %s: %w", pip.ErrInvalid, part, err)
}

// searcher returns one that sees a view as a request does, with its own relationships and parameters.
func (p *Policy) searcher(ctx context.Context, view *graph.View, request *Request) (*walk.Searcher, error) {
	s := walk.New(ctx, view, p.Budget)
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
		if err := p.Model.CheckEdge(r.From, r.Label, r.To); err != nil {
			return err
		}
		if key, used := view.Labels.Find(r.Label); used {
			s.Assume(r.From, key, r.To)
		}
	}
	for i, e := range request.Contextual {
		r, err := edgecodec.Pack(p.Model, e)
		if err != nil {
			return fmt.Errorf("number %d: %w", i, err)
		}
		if key, used := view.Labels.Find(r.Label); used {
			s.Claim(r.From, key, r.To, r.Terms)
		}
	}
	return nil
}
