package pdp

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// An evaluation takes a request through the stages of a decision, on one view. It changes nothing.
type evaluation struct {
	Decision
	request Request
	view    *graph.View
	policy  *Policy
	plan    *plan

	rule      *rule
	breach    *breach
	behind    *wall                // the first under which the object has an owner
	interests []store.Relationship // what a permit would add for the walls

	matcher matcher // without a Searcher until a stage needs one
}

func invalid(part string, err error) error {
	return fmt.Errorf("%w: %s: %w", pip.ErrInvalid, part, err)
}

// policyOf fails if a request is pinned to another policy than the view's.
func policyOf(view *graph.View, pinned *Policy) (*Policy, error) {
	policy := view.Setup.Policy.(*Policy)
	if pinned != nil && pinned != policy.origin {
		return nil, ErrSuperseded
	}
	return policy, nil
}

func (v *evaluation) start(view *graph.View, request *Request) (err error) {
	*v = evaluation{}
	v.request, v.view = *request, view
	if v.policy, err = policyOf(view, request.Policy); err != nil {
		return err
	}
	v.plan, err = v.policy.planFor(request.Action)
	return err
}

func (v *evaluation) release() {
	if v.matcher.Searcher != nil {
		v.matcher.Release()
		v.matcher.Searcher = nil
	}
}

// prepare checks the request's entities and readies the matcher. A cache hit needs
// neither: only requests that passed the check are cached.
func (v *evaluation) prepare(ctx context.Context) (err error) {
	if v.matcher.Searcher != nil {
		return nil
	}
	if err := v.policy.model.CheckEntity(v.request.Subject); err != nil {
		return invalid("subject", err)
	}
	if err := v.policy.model.CheckEntity(v.request.Object); err != nil {
		return invalid("object", err)
	}
	s, err := v.policy.searcher(ctx, v.view, &v.request)
	if err == nil {
		v.matcher = matcher{Searcher: s, subject: s.Node(v.request.Subject), object: s.Node(v.request.Object)}
	}
	return err
}

// matchPrincipals is the first stage, without the cache.
func (v *evaluation) matchPrincipals(ctx context.Context) (err error) {
	if err = v.prepare(ctx); err == nil {
		err = v.match(&v.matcher, nil)
	}
	return err
}

// authorize applies the rules to the matched principals, and the constraints to a permit.
func (v *evaluation) authorize(ctx context.Context) error {
	if v.rule = v.policy.decidingRule(v.plan.rules, v.Principals, v.request.Object); v.rule == nil {
		v.Outcome = NotApplicable
		return nil
	}
	if v.rule.effect == Permit {
		if err := v.checkConstraints(ctx); err != nil {
			return err
		}
	}
	if v.breach != nil {
		v.Outcome, v.DecidedBy = Deny, v.breach.constraint
	} else {
		v.Outcome, v.DecidedBy = v.rule.effect, v.rule.name
	}
	return nil
}

func (v *evaluation) checkConstraints(ctx context.Context) error {
	for _, d := range v.plan.duties {
		if v.breach = d.check(v.view, &v.request); v.breach != nil {
			return nil
		}
	}
	for _, w := range v.policy.walls {
		if err := v.prepare(ctx); err != nil {
			return err
		}
		// Each wall has a budget of its own, or a cache hit would leave it more than a miss does.
		v.matcher.Refill(v.policy.budget)
		if err := v.checkWall(w); err != nil {
			return fmt.Errorf("checking %s: %w", w.name, err)
		}
		if v.breach != nil {
			return nil
		}
	}
	v.breach = v.anonymousBreach()
	return nil
}

func (v *evaluation) needsPostCheck() bool {
	return v.Outcome == Permit && v.request.PostCheck != nil
}

func (v *evaluation) postCheck(ctx context.Context) error {
	if !v.needsPostCheck() {
		return nil
	}
	passed, err := v.request.PostCheck(ctx, v.request.Subject, v.request.Object, v.request.Action, v.Principals)
	if err != nil {
		return fmt.Errorf("post-check: %w", err)
	}
	if !passed {
		v.Outcome, v.DecidedBy = Deny, ByPostCheck
	}
	return nil
}

// audit returns the edge that records the outcome, and whether the policy reads it.
func (v *evaluation) audit() (edge store.Relationship, read bool) {
	label := v.plan.denied
	if v.Outcome == Permit {
		label = v.plan.allowed
	}
	return store.Relationship{From: v.request.Subject, Label: label.label, To: v.request.Object}, label.read
}
