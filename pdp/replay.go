package pdp

import (
	"cmp"
	"context"
	"errors"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// NewReplayer takes a view that has a policy, and that belongs to no store: history adds to its labels.
// Its signature holds an internal type, so it is outside the compatibility promise.
func NewReplayer(view *graph.View, unknowns ask.Unknowns) ask.Replayer {
	return newTrial(view, unknowns)
}

// Replay records what the engine would. It takes every permit as having succeeded.
func (t *trial) Replay(ctx context.Context, r ask.Replay) (result ask.Replayed, err error) {
	t.draft.Clock.Set(r.At)
	before := t.draft
	if len(r.Checks) > 1 || r.DryRun {
		t.draft = before.Scratch()
	}
	var v evaluation
	for _, check := range r.Checks {
		doubt, err := t.replayCheck(ctx, &v, r, check)
		if errors.Is(err, ErrBudget) {
			t.draft = before
			return ask.Replayed{Outcome: Indeterminate.String()}, nil
		} else if err != nil {
			return ask.Replayed{}, err
		}
		if result.Doubt = cmp.Or(result.Doubt, doubt); v.Outcome != Permit {
			t.draft, result.Doubt = before, nil
			return ask.Replayed{Outcome: v.Outcome.String(), DecidedBy: v.DecidedBy}, t.recordDenial(&v, r)
		}
		if result.Doubt == nil || r.Passed {
			if err := t.record(append(v.interests, store.Relationship{From: r.Subject, Label: v.plan.allowed.label, To: check.Object})...); err != nil {
				return ask.Replayed{}, err
			}
		}
	}
	result.Outcome, result.DecidedBy, result.Permit = Permit.String(), v.DecidedBy, true
	if refused := result.Doubt != nil && !r.Passed; refused || r.DryRun {
		t.draft = before
		return result, t.recordDenial(&v, r)
	}
	for _, check := range r.Checks {
		err = cmp.Or(err, t.record(store.Relationship{From: r.Subject, Label: schema.HistoryLabel(schema.Succeeded, check.Action), To: check.Object}))
	}
	return result, err
}

func (t *trial) replayCheck(ctx context.Context, v *evaluation, r ask.Replay, check ask.Check) (*ask.Doubt, error) {
	plan, err := t.policy.planFor(check.Action)
	if cmp.Or(err, t.policy.model.CheckEntity(r.Subject), t.policy.model.CheckEntity(check.Object)) != nil {
		*v = evaluation{Decision: Decision{Outcome: NotApplicable}}
		return nil, nil // no rule applies to what this model cannot hold
	}
	t.turn(ctx, r.Subject, r.HadToken)
	defer t.Close()
	t.begin(v, plan, check.Action, check.Object, t.searcher.Node(check.Object))
	return t.judge(ctx, v)
}

func (t *trial) recordDenial(v *evaluation, r ask.Replay) error {
	if r.DryRun || v.plan == nil || !t.draft.Related(r.Subject) || !t.draft.Related(v.request.Object) {
		return nil
	}
	return t.record(store.Relationship{From: r.Subject, Label: v.plan.denied.label, To: v.request.Object})
}

func (t *trial) record(edges ...store.Relationship) error {
	for _, e := range edges {
		if err := t.draft.Record(e); err != nil {
			return err
		}
	}
	return nil
}
