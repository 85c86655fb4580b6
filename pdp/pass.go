package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/store"
)

// A pass takes the checks of one decision through one view, and collects the history that they would leave. It records nothing.
type pass struct {
	engine  *Engine
	view    *graph.View
	options eval.Options
	// forecast is what the first pass found, if this is the second.
	forecast *forecast

	made    int  // how many checks it has decided
	permits bool // whether it has permitted all of them

	history            []store.Relationship // to record
	policyReadsHistory bool                 // whether any of it can change a later decision
}

// run stops at the first check that is not permitted.
func (p *pass) run(ctx context.Context, checks []Request, decisions []Decision) error {
	var v eval.Evaluation
	view, dryRun := p.view, checks[0].DryRun
	for i := range checks {
		if err := p.check(ctx, &v, view, &checks[i]); err != nil {
			return err
		}
		decisions[i].set(&v.Decision)
		p.made++

		if v.Outcome != eval.Permit {
			// The request will not go ahead, so its earlier permits leave no history. Only the refusal does.
			p.history, p.policyReadsHistory = nil, false
			if !dryRun {
				p.addHistory(&v)
			}
			return nil
		}
		last := i == len(checks)-1
		if last && dryRun {
			break // it needed the history only for its later checks
		}
		before := len(p.history)
		p.addHistory(&v)
		if !last && p.policyReadsHistory {
			// The next check must see this one's history, or one request could pass both sides of a wall.
			next, err := withHistory(view, p.history[before:])
			if err != nil {
				return err
			}
			view = next
		}
	}
	p.permits = true
	return nil
}

// withHistory returns a private copy of a view, with more history.
func withHistory(view *graph.View, edges []store.Relationship) (*graph.View, error) {
	scratch := view.Scratch()
	for _, edge := range edges {
		if err := scratch.Record(edge); err != nil {
			return nil, err
		}
	}
	return &scratch.View, nil
}

// check takes the next check through all the stages.
func (p *pass) check(ctx context.Context, v *eval.Evaluation, view *graph.View, check *Request) error {
	mode := useCache
	if p.forecast != nil {
		mode = peekCache // the view of a commit may yet be rolled back, so nothing found in it may be cached
	}
	request := check.internal()
	if err := p.engine.evaluate(ctx, v, view, &request, mode); err != nil {
		return err
	}
	if p.options.Anonymous {
		v.RefuseAnonymous()
	}
	if p.options.Unsettled != nil && v.Wall != nil {
		p.options.Unsettled.Walled = true
	}
	if p.made == 0 && len(p.options.Require) > 0 {
		if err := v.Require(ctx, p.options.Require); err != nil {
			return err
		}
	}
	if p.forecast != nil {
		return p.forecast.standInForPostCheck(v, p.made)
	}
	return v.PostCheck(ctx)
}

// evaluate runs the stages that need only the view: principals, from the cache if it has them, then rules and constraints.
func (e *Engine) evaluate(ctx context.Context, v *eval.Evaluation, view *graph.View, request *eval.Request, mode cacheMode) error {
	if err := v.Start(view, request); err != nil {
		return err
	}
	defer v.Release()
	cache := e.cache.serving(v)
	key := cache.keyOf(v)
	v.Principals, v.CacheHit = cache.get(key, v, mode)
	if !v.CacheHit {
		if err := v.MatchPrincipals(ctx); err != nil {
			return err
		}
		if mode == useCache {
			cache.put(key, v)
		}
	}
	return v.Authorize(ctx)
}

// addHistory adds the edges that record one check, less those that the store already has for good.
func (p *pass) addHistory(v *eval.Evaluation) {
	if v.Outcome == eval.Permit && len(v.WallEdges) > 0 {
		p.history = append(p.history, v.WallEdges...)
		p.policyReadsHistory = true
	}
	edge, read := v.AuditEdge()
	if p.isRecorded(v.View, edge, read) || v.IsProbe() {
		return
	}
	p.history = append(p.history, edge)
	if read {
		p.policyReadsHistory = true
	}
}

// isRecorded may say false of an edge that is recorded, which only costs a write.
func (p *pass) isRecorded(view *graph.View, edge store.Relationship, read bool) bool {
	if !read {
		// Views have only the history that the policy reads. Of the rest, the graph remembers what it recorded lately.
		return p.engine.system.Recorded(p.view, edge)
	}
	// An edge that is only reserved does not count. This permit rests on it too, so it must outlast a withdrawal of the other.
	return view.HolderBitsOf(edge) != 0 && len(view.ReservedBy(edge)) == 0
}

// needsNote reports a permit that the store must note as waiting for its backend's answer.
func (p *pass) needsNote() bool { return p.permits && p.options.Unsettled != nil }
