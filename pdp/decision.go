package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/pip"
)

var (
	// ErrBudget means that a search spent the policy's work budget before it could finish.
	ErrBudget = walk.ErrBudget

	// ErrUnknown means that the outcome depends on a relationship that may or may not
	// be in force, as when the request lacks a parameter of its condition.
	ErrUnknown = walk.ErrUnknown

	// ErrSuperseded means that a reload replaced Request.Policy. Nothing was recorded.
	ErrSuperseded = eval.ErrSuperseded
)

// A Request asks whether Subject may perform Action on Object. Entities are written "type:id".
type Request struct {
	Subject, Object, Action string

	// Relationships are in force for this request alone, such as the roles in a token.
	Relationships []pip.Relationship

	// Contextual relationships are for this request alone too. They may have terms,
	// and a wall's paths do not see them. A request that has any is not cached.
	Contextual []pip.Edge

	// Params are the request's values for the parameters of the model's conditions; see [pip.Condition].
	Params map[string]any

	// PostCheck, if set, runs on a permit before it is recorded.
	PostCheck PostCheck

	// DryRun decides without recording.
	DryRun bool

	// Policy, if set, makes the request fail with ErrSuperseded under any other
	// policy. It is for callers whose own state must change together with the policy.
	Policy *Policy
}

// internal returns what an evaluation needs of the request.
func (r *Request) internal() eval.Request {
	request := eval.Request{
		Subject: r.Subject, Object: r.Object, Action: r.Action,
		Relationships: r.Relationships, Contextual: r.Contextual, Params: r.Params, PostCheck: r.PostCheck,
	}
	if r.Policy != nil { // in an interface, a nil pointer would not be nil
		request.Pinned = r.Policy
	}
	return request
}

// A PostCheck turns a permit into Deny by returning false, and into Indeterminate
// by failing. It runs under no lock, and runs again if the principals change
// before the permit is recorded.
type PostCheck func(ctx context.Context, subject, object, action string, principals []string) (bool, error)

// An Outcome is the result of a decision. Only Permit lets a request through.
type Outcome uint8

// The four outcomes.
const (
	Indeterminate Outcome = Outcome(eval.Indeterminate) // no answer: a failure, a deadline, a spent budget or a missing parameter
	NotApplicable Outcome = Outcome(eval.NotApplicable) // no rule applies
	Deny          Outcome = Outcome(eval.Deny)
	Permit        Outcome = Outcome(eval.Permit)
)

// String returns "permit", "deny", "not-applicable" or "indeterminate".
func (o Outcome) String() string { return eval.Outcome(o).String() }

// ByPostCheck is Decision.DecidedBy when the post-check denies. Its text is "post-check".
const ByPostCheck = eval.ByPostCheck

// A Decision is an outcome with its reasons. The zero Decision is Indeterminate.
type Decision struct {
	Outcome Outcome
	// Principals are those that matched, in rule order. The slice is shared: do not change it.
	Principals []string
	// DecidedBy is "rules[N]" (counting from 0), "separation_of_duty:NAME",
	// "chinese_walls:NAME" or ByPostCheck. It is empty when nothing applied.
	DecidedBy string
	// CacheHit reports that the principals came from the cache.
	CacheHit bool
}

// set copies field by field. Copies of the whole struct would show in the time of a cached decision.
func (d *Decision) set(from *eval.Decision) {
	d.Outcome = Outcome(from.Outcome)
	d.Principals = from.Principals
	d.DecidedBy = from.DecidedBy
	d.CacheHit = from.CacheHit
}

func decisionOf(from eval.Decision) (d Decision) {
	d.set(&from)
	return d
}
