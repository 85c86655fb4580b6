package pdp

import (
	"context"
	"errors"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
)

// A decision checks the history and then adds to it, so two that run at once must not both miss each other's.
// Each is therefore made in up to two passes:
//
//  1. The first (attempt) is on a snapshot, with no lock. If it adds no history that the policy reads, no other
//     decision can depend on it. It is final, and takes its place in the serial order at that snapshot.
//  2. Otherwise the first result is only a forecast. The second pass (commit.go) runs inside a commit, in turn with
//     all other commits. Its result is the one that is recorded and returned.
//
// Take an invoice that may be paid once, and two payments that race. Both first passes find it unpaid. Both would add
// allowed(pay), which the policy reads, so both go to a commit. The second pass of whichever comes first finds it
// unpaid, and records the edge. That of the other sees the edge, and refuses.

// maxAttempts ends a request that other writes keep overtaking.
const maxAttempts = 16

// errOvertaken means that a decision recorded nothing, and has to be made again from the start.
var errOvertaken = errors.New("other writes kept overtaking this decision")

// Decide makes a decision and records it. It returns an error exactly when the outcome is Indeterminate.
func (e *Engine) Decide(ctx context.Context, request Request) (Decision, error) {
	var decisions [1]Decision
	if _, err := e.decide(ctx, []Request{request}, eval.Options{}, decisions[:]); err != nil {
		return Decision{}, err
	}
	return decisions[0], nil
}

// DecideWith is DecideTogether with what a route adds, for checks that the caller has made sure of.
// It returns the decisions up to the first that is not a permit; after an error, none.
//
// It is for the sidecar. Its signature holds an internal type, so it is outside the compatibility promise.
func (e *Engine) DecideWith(ctx context.Context, checks []Request, options eval.Options) ([]Decision, error) {
	decisions := make([]Decision, len(checks))
	made, err := e.decide(ctx, checks, options, decisions)
	return decisions[:made], err
}

// decide fills in decisions, and returns how many it made. It and its callees take the two slices as
// parameters, and not in a struct, so that Decide's stay on the stack and a cached decision allocates nothing.
func (e *Engine) decide(ctx context.Context, checks []Request, options eval.Options, decisions []Decision) (int, error) {
	if e.preemptor != nil {
		e.preemptor.enter(&checks[0])
		defer e.preemptor.leave()
	}
	// Until this request has caught up with the live sources, a view may lack what they committed before it arrived.
	mayBeStale := e.system.Live()
	if options.Fresh {
		if err := e.system.CatchUp(ctx, true); err != nil {
			return 0, err
		}
		mayBeStale = false
	}
	for range maxAttempts {
		made, err := e.attempt(ctx, checks, options, decisions, &mayBeStale)
		if err == nil || !errors.Is(err, errOvertaken) {
			return made, err
		}
	}
	return 0, errOvertaken
}

// attempt makes the first pass, and has its history recorded in the cheapest way that is safe.
func (e *Engine) attempt(ctx context.Context, checks []Request, options eval.Options, decisions []Decision, mayBeStale *bool) (int, error) {
	view, err := eval.UsableView(ctx, e.system)
	if err != nil {
		return 0, err
	}
	first := pass{engine: e, view: view, options: options}
	err = first.run(ctx, checks, decisions)
	if *mayBeStale && eval.MayChange(first.permits, err) {
		// A source may already have the grant. Catch up with it, once, before refusing.
		*mayBeStale = false
		if err := e.confirmFresh(ctx, view); err != nil {
			return 0, err
		}
	}
	if err != nil {
		return 0, err
	}
	// A caller that has given up will not act on a permit, so none may be recorded.
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	if checks[0].DryRun {
		return first.made, nil
	}

	switch first.recording() {
	case recordNothing:
		return first.made, nil
	case recordInBackground:
		queued, err := e.system.Defer(ctx, view, first.history[0])
		if err != nil {
			return 0, err
		}
		if queued {
			return first.made, nil
		}
		// The graph syncs every decision, or an erasure or a reload has come since the snapshot.
	case recordInCommit:
	}
	return e.commit(ctx, checks, &first, decisions, *mayBeStale)
}

// confirmFresh catches up with the live sources. It returns errOvertaken if view is then no longer the latest.
func (e *Engine) confirmFresh(ctx context.Context, view *graph.View) error {
	fresh, err := eval.FreshView(ctx, e.system)
	if err != nil {
		return err
	}
	if fresh != view {
		return errOvertaken
	}
	return nil
}

// A recording is the way in which a decision's history reaches the store.
type recording int

const (
	recordNothing      recording = iota // the store has it all, or it is not to be kept
	recordInBackground                  // one edge that the policy does not read
	recordInCommit                      // after a second pass, and before the caller is answered
)

func (p *pass) recording() recording {
	switch {
	case p.needsNote(), p.policyReadsHistory:
		return recordInCommit
	case len(p.history) > 1:
		return recordInCommit // from the background, a failure could record some of the checks and not the others
	case len(p.history) == 1:
		return recordInBackground
	default:
		return recordNothing
	}
}
