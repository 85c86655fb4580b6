package review

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A Replayer decides requests one after another, on a graph of its own that takes their history.
type Replayer struct{ *trial }

// A PastRequest is one from a log.
type PastRequest struct {
	At      time.Time
	Subject string
	// Checks make one decision.
	Checks []Check
	// Partial means that there were more checks, so a permit of these is one at best.
	Partial bool
	// HadToken is false for a request that cannot have brought a token's edges.
	HadToken bool
	DryRun   bool
	// Passed is what happened. It decides the history of a request whose outcome is in doubt.
	Passed bool
}

// A Check is an action on an object.
type Check struct {
	Object string `json:"object"`
	Action string `json:"action"`
}

// An Answer is what a past request gets when it is replayed. With a Doubt, it is a permit at best.
type Answer struct {
	Outcome   eval.Outcome
	DecidedBy string
	Doubt     *Doubt
}

var dependsOnUnlogged = &Doubt{On: "checks that the log leaves out"}

// NewReplayer takes a view that has a policy, and that belongs to no store: history adds to its labels.
func NewReplayer(view *graph.View, unknowns Unknowns) Replayer {
	return Replayer{newTrial(view, unknowns)}
}

// Replay records what the engine would. It takes every permit as having succeeded.
func (p Replayer) Replay(ctx context.Context, r PastRequest) (Answer, error) {
	p.draft.Clock.Set(r.At)
	before := p.draft
	if len(r.Checks) > 1 || r.DryRun {
		p.draft = before.Scratch() // the history of its checks may have to be taken back
	}
	var v eval.Evaluation
	var firstDoubt *Doubt
	if r.Partial {
		firstDoubt = dependsOnUnlogged
	}
	for _, check := range r.Checks {
		doubt, err := p.judgeCheck(ctx, &v, r, check)
		if errors.Is(err, walk.ErrBudget) {
			p.draft = before
			return Answer{Outcome: eval.Indeterminate}, nil
		}
		if err != nil {
			return Answer{}, err
		}
		if v.Outcome != eval.Permit {
			p.draft = before
			return Answer{Outcome: v.Outcome, DecidedBy: v.DecidedBy}, p.recordDenial(r, &v)
		}
		firstDoubt = cmp.Or(firstDoubt, doubt)
		if firstDoubt == nil || r.Passed {
			if err := p.record(append(v.WallEdges, historyEdge(r, schema.Allowed, check))...); err != nil {
				return Answer{}, err
			}
		}
	}
	answer := Answer{Outcome: eval.Permit, DecidedBy: v.DecidedBy, Doubt: firstDoubt}
	wasRefused := firstDoubt != nil && !r.Passed
	if wasRefused || r.DryRun {
		p.draft = before
		return answer, p.recordDenial(r, &v)
	}
	for _, check := range r.Checks {
		if err := p.record(historyEdge(r, schema.Succeeded, check)); err != nil {
			return Answer{}, err
		}
	}
	return answer, nil
}

func (p Replayer) judgeCheck(ctx context.Context, v *eval.Evaluation, r PastRequest, check Check) (*Doubt, error) {
	plan, err := p.policy.PlanFor(check.Action)
	fitsModel := err == nil && p.policy.Model.CheckEntity(r.Subject) == nil && p.policy.Model.CheckEntity(check.Object) == nil
	if !fitsModel {
		*v = eval.Evaluation{Decision: eval.Decision{Outcome: eval.NotApplicable}}
		return nil, nil // no rule applies to what this model cannot express
	}
	p.startSubject(ctx, r.Subject, r.HadToken)
	defer p.Close()
	p.begin(v, plan, check.Action, check.Object, p.searcher.Node(check.Object))
	return p.judge(ctx, v)
}

func (p Replayer) recordDenial(r PastRequest, v *eval.Evaluation) error {
	if r.DryRun || v.Plan == nil || !p.draft.Related(r.Subject) || !p.draft.Related(v.Request.Object) {
		return nil
	}
	return p.record(historyEdge(r, schema.Denied, Check{Object: v.Request.Object, Action: v.Request.Action}))
}

func historyEdge(r PastRequest, kind string, check Check) store.Relationship {
	return store.Relationship{From: r.Subject, Label: schema.HistoryLabel(kind, check.Action), To: check.Object}
}

func (p Replayer) record(edges ...store.Relationship) error {
	for _, e := range edges {
		if err := p.draft.Record(e); err != nil {
			return err
		}
	}
	return nil
}
