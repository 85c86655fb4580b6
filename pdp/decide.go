package pdp

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// maxAttempts ends a request whose principals change each time that its post-check has run.
const maxAttempts = 16

// errOvertaken means that a decision has to be made again from the start.
var errOvertaken = errors.New("other writes kept overtaking this decision")

// Decide makes a decision and records it. It returns an error exactly when the outcome is Indeterminate.
func (e *Engine) Decide(ctx context.Context, request Request) (Decision, error) {
	var decisions [1]Decision
	if _, err := e.decide(ctx, []Request{request}, ask.Manner{}, decisions[:]); err != nil {
		return Decision{}, err
	}
	return decisions[0], nil
}

// DecideAll makes one decision of several checks. They run in order, each seeing the history
// that the earlier ones would record, and either all their permits are recorded or none is.
// It returns the decisions up to the first that is not a permit; after an error, none.
func (e *Engine) DecideAll(ctx context.Context, checks []Request, manner ...ask.Manner) ([]Decision, error) {
	return e.DecideWith(ctx, checks, append(manner, ask.Manner{})[0])
}

// DecideWith is DecideAll with what the sidecar's routes add.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e *Engine) DecideWith(ctx context.Context, checks []Request, manner ask.Manner) ([]Decision, error) {
	decisions := make([]Decision, len(checks))
	made, err := e.decide(ctx, checks, manner, decisions)
	return decisions[:made], err
}

func (e *Engine) decide(ctx context.Context, checks []Request, manner ask.Manner, decisions []Decision) (made int, err error) {
	if e.preemptor != nil {
		defer e.preemptor.enter(&checks[0]).leave()
	}
	behind, err := e.mayBeBehind(ctx, manner)
	if err != nil {
		return 0, err
	}
	for range maxAttempts {
		if made, err = e.attempt(ctx, checks, manner, decisions, &behind); err == nil {
			return made, nil
		} else if !errors.Is(err, errOvertaken) {
			break
		}
	}
	return 0, err
}

// attempt decides on a snapshot, with no lock. If the decision adds nothing that
// the policy reads, no other can depend on it, and it takes its place in the serial
// order at that snapshot. Only the others have to queue.
func (e *Engine) attempt(ctx context.Context, checks []Request, manner ask.Manner, decisions []Decision, behind *bool) (int, error) {
	view, err := e.settledView(ctx)
	if err != nil {
		return 0, err
	}
	p := pass{engine: e, view: view, manner: manner}
	if err = p.run(ctx, checks, decisions); *behind && mayChange(p.permits, err) {
		*behind, err = false, cmp.Or(e.confirm(ctx, view), err)
	}
	if err != nil {
		return 0, err
	}
	if err := ctx.Err(); err != nil || checks[0].DryRun {
		return p.made, err
	}
	// Audit for several checks goes into one commit, or a failure could record only some of their permits.
	noted := manner.Unsettled != nil && p.permits
	if !noted && !p.urgent && len(p.edges) == 1 {
		if queued, err := e.system.Defer(ctx, view, p.edges[0]); queued || err != nil {
			return p.made, err
		}
	}
	if !noted && len(p.edges) == 0 {
		return p.made, nil
	}
	// Copies, made so that the originals can stay on the stack.
	final, err := e.commit(ctx, append([]Request(nil), checks...), len(p.edges), &pass{
		engine: e, manner: manner, behind: *behind, policy: view.Setup.Policy.(*Policy), earlier: append([]Decision(nil), decisions[:p.made]...),
	})
	return copy(decisions, final), err
}

// commit decides again on the latest state, serially with all other commits, and records that decision.
func (e *Engine) commit(ctx context.Context, checks []Request, edges int, blank *pass) ([]Decision, error) {
	var p pass
	var failure error
	decisions := make([]Decision, len(checks))
	err := e.system.Commit(ctx, edges, func(latest *graph.View) (r graph.Recording) {
		p = *blank
		p.view = latest
		if failure = cmp.Or(p.run(ctx, checks, decisions), ctx.Err()); failure != nil {
			return r
		}
		if p.behind && !p.permits {
			failure = errOvertaken // a commit cannot wait for the sources, and the next attempt will
			return r
		}
		if u, first := p.manner.Unsettled, &checks[0]; u != nil && p.permits {
			r.Unsettled = &graph.Unsettled{ID: u.ID, Subject: first.Subject, Object: first.Object, Action: first.Action, Adds: u.Adds, Plan: u.Plan}
			r.Withdrawable = u.Withdrawable
		}
		r.Edges = p.edges
		return r
	})
	if err != nil {
		return nil, err
	}
	if u := p.manner.Unsettled; u != nil && p.permits {
		u.Recorded = p.edges
	}
	return decisions[:p.made], failure
}

// A pass takes the checks of one decision through one view. It changes nothing.
type pass struct {
	engine *Engine
	view   *graph.View
	manner ask.Manner

	// A pass within a commit has the policy and the decisions of the pass before it.
	policy  *Policy
	earlier []Decision
	behind  bool // its view may lack what a live source had committed

	permits bool                 // all the checks
	made    int                  // how many checks it decided
	edges   []store.Relationship // to record
	urgent  bool                 // the policy reads some of them
}

func (p *pass) run(ctx context.Context, checks []Request, decisions []Decision) error {
	var v evaluation
	for view := p.view; p.made < len(checks); {
		if err := p.check(ctx, &v, view, &checks[p.made]); err != nil {
			return err
		}
		decisions[p.made] = v.Decision
		// A dry run needs the history that it would record only for its later checks.
		if p.made++; checks[0].DryRun && (v.Outcome != Permit || p.made == len(checks)) {
			p.permits = v.Outcome == Permit
			return nil
		}
		if v.Outcome != Permit {
			p.edges, p.urgent = nil, false
			p.gather(&v)
			return nil
		}
		before := len(p.edges)
		if p.gather(&v); p.made < len(checks) && p.urgent {
			scratch := view.Scratch()
			for _, edge := range p.edges[before:] {
				if err := scratch.Record(edge); err != nil {
					return err
				}
			}
			view = &scratch.View
		}
	}
	p.permits = true
	return nil
}

func (p *pass) check(ctx context.Context, v *evaluation, view *graph.View, request *Request) error {
	mode := useCache
	if p.earlier != nil {
		mode = peekCache
	}
	if err := p.engine.evaluate(ctx, v, view, request, mode); err != nil {
		return err
	}
	if p.manner.Anonymous {
		v.refuseAnonymous()
	}
	if p.manner.Unsettled != nil && v.behind != nil {
		p.manner.Unsettled.Walled = true
	}
	if p.made == 0 && len(p.manner.Require) > 0 {
		if err := v.require(ctx, p.manner.Require); err != nil {
			return err
		}
	}
	if p.earlier == nil {
		return v.postCheck(ctx)
	}
	return p.reuse(v)
}

// reuse stands in for the post-check, which must not run within a commit and hold up everyone.
// Its earlier answer stands if it would get the same question.
func (p *pass) reuse(v *evaluation) error {
	var first Decision
	if p.made < len(p.earlier) {
		first = p.earlier[p.made]
	}
	if v.CacheHit = first.CacheHit && slices.Equal(v.Principals, first.Principals); !v.needsPostCheck() {
		return nil
	}
	if asked := first.Outcome == Permit || first.DecidedBy == ByPostCheck; !asked || v.policy != p.policy || !slices.Equal(v.Principals, first.Principals) {
		return errOvertaken
	}
	if first.Outcome != Permit {
		v.Outcome, v.DecidedBy = first.Outcome, first.DecidedBy
	}
	return nil
}

// gather adds the edges that record a check, less those that are known to be recorded for good.
func (p *pass) gather(v *evaluation) {
	if v.Outcome == Permit && len(v.interests) > 0 {
		p.edges, p.urgent = append(p.edges, v.interests...), true
	}
	edge, read := v.audit()
	switch {
	case !read && p.engine.system.Recorded(p.view, edge), read && v.view.HolderBitsOf(edge) != 0 && len(v.view.HeldBy(edge)) == 0:
	case v.Outcome != Permit && (!v.view.Related(edge.From) || !v.view.Related(edge.To)):
		// Probing for ids must not fill the store.
	default:
		p.edges, p.urgent = append(p.edges, edge), p.urgent || read
	}
}

// evaluate runs the stages that need only the view: principals, rules and constraints.
func (e *Engine) evaluate(ctx context.Context, v *evaluation, view *graph.View, request *Request, mode cacheMode) error {
	if err := v.start(view, request); err != nil {
		return err
	}
	defer v.release()
	cache := e.cache
	if !view.Cacheable() || len(request.Contextual) > 0 {
		cache = nil
	}
	key := cache.keyOf(request, v.policy)
	if v.Principals, v.CacheHit = cache.get(key, view, v.policy, mode); !v.CacheHit {
		if err := v.matchPrincipals(ctx); err != nil {
			return err
		}
		if mode == useCache {
			cache.put(key, v)
		}
	}
	return v.authorize(ctx)
}
