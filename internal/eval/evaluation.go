package eval

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// An Outcome is the result of an evaluation. The zero value refuses.
type Outcome uint8

// The outcomes are those of package pdp.
const (
	Indeterminate Outcome = iota
	NotApplicable
	Deny
	Permit
)

func (o Outcome) String() string {
	switch o {
	case Permit:
		return "permit"
	case Deny:
		return "deny"
	case NotApplicable:
		return "not-applicable"
	default:
		return "indeterminate"
	}
}

// ByPostCheck is Decision.DecidedBy when the post-check denies.
const ByPostCheck = "post-check"

// A Decision has the fields of a pdp.Decision.
type Decision struct {
	Outcome    Outcome
	Principals []string
	DecidedBy  string
	CacheHit   bool
}

// An Evaluation takes one request through the stages of a decision, on one view:
//
//  1. MatchPrincipals, unless the caller has them already.
//  2. Authorize: the rules, and then the constraints.
//  3. RefuseAnonymous and Require, where a route asks for them.
//  4. PostCheck.
//
// Only the rules can give a permit. All that follows them can only take it away.
// After an error the outcome means nothing.
type Evaluation struct {
	Decision
	Request Request
	View    *graph.View
	Policy  *Policy
	Plan    *Plan
	// Matcher has no Searcher until a stage needs one.
	Matcher Matcher

	// Authorize sets the rest.

	// Rule is the one that the conflict strategy chose, or nil.
	Rule *Rule
	// Breach is why a constraint denies what Rule allows, or nil.
	Breach *Breach
	// Wall is the first under which the object has an owner, or nil.
	Wall *Wall
	// WallEdges are the history that a permit must record for the walls.
	WallEdges []store.Relationship
}

// Start clears the evaluation for a new request. Call Release when it is done.
func (v *Evaluation) Start(view *graph.View, request *Request) (err error) {
	*v = Evaluation{}
	v.Request, v.View = *request, view
	v.Policy, err = request.PolicyIn(view)
	if err != nil {
		return err
	}
	v.Plan, err = v.Policy.PlanFor(request.Action)
	return err
}

// Release gives back the searcher. The results stay, and a later stage takes a new searcher if it needs one.
func (v *Evaluation) Release() {
	if v.Matcher.Searcher != nil {
		v.Matcher.Release()
		v.Matcher.Searcher = nil
	}
}

// Prepare checks the request's entities and readies the matcher, once.
// A cache hit needs neither, as only requests that passed the check are cached.
func (v *Evaluation) Prepare(ctx context.Context) error {
	if v.Matcher.Searcher != nil {
		return nil
	}
	if err := v.Policy.Model.CheckEntity(v.Request.Subject); err != nil {
		return invalid("subject", err)
	}
	if err := v.Policy.Model.CheckEntity(v.Request.Object); err != nil {
		return invalid("object", err)
	}
	s, err := v.Policy.searcher(ctx, v.View, &v.Request)
	if err != nil {
		return err
	}
	v.Matcher = Matcher{Searcher: s, Subject: s.Node(v.Request.Subject), Object: s.Node(v.Request.Object)}
	return nil
}

// MatchPrincipals sets Principals by searching the graph.
func (v *Evaluation) MatchPrincipals(ctx context.Context) error {
	if err := v.Prepare(ctx); err != nil {
		return err
	}
	return v.MatchWith(&v.Matcher, nil)
}

// Authorize applies the rules to the principals, and the constraints to what the rules allow.
func (v *Evaluation) Authorize(ctx context.Context) (err error) {
	v.Rule = v.RuleFor(v.Principals)
	if v.Rule == nil {
		v.Outcome = NotApplicable
		return nil
	}
	if !v.Rule.Allows() {
		v.Deny(v.Rule.Name)
		return nil
	}
	v.Breach, err = v.checkConstraints(ctx)
	if err != nil {
		return err
	}
	if v.Breach != nil {
		v.Deny(v.Breach.Constraint)
		return nil
	}
	v.Outcome, v.DecidedBy = Permit, v.Rule.Name
	return nil
}

// Deny sets the outcome, and names what decided it.
func (v *Evaluation) Deny(by string) { v.Outcome, v.DecidedBy = Deny, by }

// NeedsPostCheck reports a permit that the request's post-check has to confirm.
func (v *Evaluation) NeedsPostCheck() bool { return v.Outcome == Permit && v.Request.PostCheck != nil }

// PostCheck lets the request's post-check deny a permit.
func (v *Evaluation) PostCheck(ctx context.Context) error {
	if !v.NeedsPostCheck() {
		return nil
	}
	passed, err := v.Request.PostCheck(ctx, v.Request.Subject, v.Request.Object, v.Request.Action, v.Principals)
	if err != nil {
		return fmt.Errorf("post-check: %w", err)
	}
	if !passed {
		v.Deny(ByPostCheck)
	}
	return nil
}

// AuditEdge returns the history edge that records the outcome, and whether the policy reads its label.
func (v *Evaluation) AuditEdge() (edge store.Relationship, read bool) {
	audit := v.Plan.denied
	if v.Outcome == Permit {
		audit = v.Plan.allowed
	}
	return store.Relationship{From: v.Request.Subject, Label: audit.label, To: v.Request.Object}, audit.read
}

// IsProbe reports a refusal whose subject or object is in no relationship.
// It is not recorded, or anyone could fill the store by guessing ids.
func (v *Evaluation) IsProbe() bool {
	return v.Outcome != Permit && (!v.View.Related(v.Request.Subject) || !v.View.Related(v.Request.Object))
}
