package pdp

import (
	"context"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/settle"
)

// commit makes the second pass, on the latest state and in turn with all other commits.
// It returns once that pass's history is durable, with its decisions in place of the first's.
func (e *Engine) commit(ctx context.Context, checks []Request, first *pass, decisions []Decision, mayBeStale bool) (int, error) {
	// The second pass runs on another goroutine, perhaps after an error has ended this call. So it has copies of both slices.
	// Unlike slices.Clone, append to nil lets the originals stay on the stack.
	second := &secondPass{
		checks:     append([]Request(nil), checks...),
		decisions:  make([]Decision, len(checks)),
		first:      forecast{policy: eval.PolicyOf(first.view), decisions: append([]Decision(nil), decisions[:first.made]...)},
		mayBeStale: mayBeStale,
	}
	options := first.options
	err := e.system.Commit(ctx, len(first.history), func(latest *graph.View) graph.Recording {
		// If another sidecar's commit gets in the way, this runs again on a later state. Only the last run counts.
		second.pass = pass{engine: e, view: latest, options: options, forecast: &second.first}
		second.err = second.decide(ctx)
		if second.err != nil {
			return graph.Recording{}
		}
		return second.record()
	})
	if err != nil {
		return 0, err
	}
	if second.err != nil {
		return 0, second.err
	}
	if second.needsNote() {
		options.Unsettled.Recorded = second.history
	}
	return copy(decisions, second.decisions[:second.made]), nil
}

// A secondPass is a pass inside a commit. All other commits wait for it, so it must wait for nothing.
type secondPass struct {
	checks     []Request
	first      forecast
	mayBeStale bool

	// These are of its latest run.
	pass
	decisions []Decision
	err       error
}

func (s *secondPass) decide(ctx context.Context) error {
	if err := s.run(ctx, s.checks, s.decisions); err != nil {
		return err
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.mayBeStale && !s.permits {
		// A permit has turned into a refusal, which must first catch up with the sources. The next attempt can do that.
		return errOvertaken
	}
	return nil
}

// record returns what the commit is to write.
func (s *secondPass) record() graph.Recording {
	r := graph.Recording{Edges: s.history}
	if s.needsNote() {
		u, check := s.options.Unsettled, &s.checks[0]
		r.Unsettled = &settle.Unsettled{
			ID: u.ID, Subject: check.Subject, Object: check.Object, Action: check.Action, Adds: u.Adds, Plan: u.Plan,
		}
		r.Withdrawable = u.Withdrawable
	}
	return r
}

// A forecast is what a first pass decided, and under which policy.
type forecast struct {
	policy    *eval.Policy
	decisions []Decision
}

// standInForPostCheck finishes a check of the second pass, which cannot wait for a post-check. The answer from
// the first pass stands if the post-check would be asked the same. If not, the decision starts again.
func (f *forecast) standInForPostCheck(v *eval.Evaluation, index int) error {
	var earlier Decision // stays zero if the first pass stopped before this check
	if index < len(f.decisions) {
		earlier = f.decisions[index]
	}
	samePrincipals := slices.Equal(v.Principals, earlier.Principals)
	// The first pass has just filled the cache, so a hit in the second would say nothing.
	v.CacheHit = earlier.CacheHit && samePrincipals
	if !v.NeedsPostCheck() {
		return nil
	}
	passed, refused := earlier.Outcome == Permit, earlier.DecidedBy == ByPostCheck
	switch {
	case !samePrincipals || v.Policy != f.policy:
		return errOvertaken
	case passed:
		return nil
	case refused:
		v.Deny(ByPostCheck)
		return nil
	default:
		return errOvertaken // the post-check was never asked
	}
}
