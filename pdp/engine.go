package pdp

import (
	"context"
	"errors"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// maxAttempts ends a request whose principals change each time that its post-check has run.
const maxAttempts = 16

// errOvertaken means that a decision has to be made again from the start.
var errOvertaken = errors.New("other writes kept overtaking this decision")

// An Engine makes decisions. It is safe for concurrent use.
type Engine struct {
	system    graph.System
	cache     *cache     // nil when caching is off
	preemptor *preemptor // nil unless configured
	stop      func()
}

// New puts a policy in force on a graph, loading the history that the policy reads.
// Close the engine before the graph.
func New(ctx context.Context, g *pip.Graph, policy *Policy, options CacheOptions) (*Engine, error) {
	if err := options.Check(policy); err != nil {
		return nil, err
	}
	e := &Engine{system: g.System(), cache: newCache(options)}
	if err := e.Reload(ctx, policy, nil); err != nil {
		return nil, err
	}
	e.stop = e.startUpkeep(options)
	return e, nil
}

// Reload replaces the policy, its model and, unless files is nil, the files'
// relationships, in one step. After an error the old ones are still in force.
func (e *Engine) Reload(ctx context.Context, policy *Policy, files *pip.Files) error {
	var view *graph.View
	if files != nil {
		view = files.View()
	}
	bound, err := policy.bind(e.system.Labels())
	if err != nil {
		return err
	}
	err = e.system.Reconfigure(ctx, graph.Setup{Model: policy.model, Reads: policy.reads, Policy: bound}, view)
	if err == nil {
		e.cache.adopt(policy)
	}
	return err
}

// Close stops the engine's background work.
func (e *Engine) Close() { e.stop() }

// Decide makes a decision and records it. It returns an error exactly when the outcome is Indeterminate.
func (e *Engine) Decide(ctx context.Context, request Request) (Decision, error) {
	if e.preemptor != nil {
		defer e.preemptor.enter(&request).leave()
	}
	var err error
	for range maxAttempts {
		var decision Decision
		if decision, err = e.attempt(ctx, request); err == nil {
			return decision, nil
		} else if !errors.Is(err, errOvertaken) {
			break
		}
	}
	return Decision{}, err
}

// attempt decides on a snapshot, with no lock. If the decision adds nothing that
// the policy reads, no other can depend on it, and it takes its place in the serial
// order at that snapshot. Only the others have to queue.
func (e *Engine) attempt(ctx context.Context, request Request) (Decision, error) {
	view, err := e.system.View()
	if err != nil {
		return Decision{}, err
	}
	var v evaluation
	if err := e.evaluate(ctx, &v, view, request, useCache); err != nil {
		return Decision{}, err
	}
	if err := v.postCheck(ctx); err != nil {
		return Decision{}, err
	}
	if err := ctx.Err(); err != nil || request.DryRun {
		return v.Decision, err
	}

	edge, read := v.audit()
	if raisesWall := v.Outcome == Permit && len(v.interests) > 0; !read && !raisesWall && e.system.Recorded(view, edge) {
		return v.Decision, nil
	}
	edges, urgent := v.newHistory()
	if len(edges) == 0 {
		return v.Decision, nil
	}
	if !urgent {
		if queued, err := e.system.Defer(ctx, view, edge); queued || err != nil {
			return v.Decision, err
		}
	}
	return e.commit(ctx, request, v.policy, v.Decision)
}

// commit decides again on the latest state, as the only writer, and records that decision.
func (e *Engine) commit(ctx context.Context, request Request, policy *Policy, first Decision) (Decision, error) {
	var v evaluation
	var failure error
	err := e.system.Commit(ctx, func(latest *graph.View) []store.Edge {
		if failure = e.evaluate(ctx, &v, latest, request, peekCache); failure != nil {
			return nil
		}
		// The post-check must not run here, holding up everyone. Its earlier answer stands if it would get the same question.
		if v.needsPostCheck() {
			asked := first.Outcome == Permit || first.DecidedBy == ByPostCheck
			if !asked || v.policy != policy || !slices.Equal(v.Principals, first.Principals) {
				failure = errOvertaken
			} else if first.Outcome != Permit {
				v.Outcome, v.DecidedBy = first.Outcome, first.DecidedBy
			}
		}
		if failure == nil {
			failure = ctx.Err()
		}
		if failure != nil {
			return nil
		}
		edges, _ := v.newHistory()
		return edges
	})
	if err == nil {
		err = failure
	}
	v.CacheHit = v.CacheHit && first.CacheHit
	return v.Decision, err
}

// evaluate runs the stages that need only the view: principals, rules and constraints.
func (e *Engine) evaluate(ctx context.Context, v *evaluation, view *graph.View, request Request, mode cacheMode) error {
	if err := v.start(view, request); err != nil {
		return err
	}
	defer v.release()
	key := e.cache.keyOf(&request)
	if v.Principals, v.CacheHit = e.cache.get(key, view, v.policy, mode); !v.CacheHit {
		if err := v.matchPrincipals(ctx); err != nil {
			return err
		}
		if mode == useCache {
			e.cache.put(key, v)
		}
	}
	return v.authorize(ctx)
}
