package pdp

import (
	"context"
	"errors"

	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/pip"
)

var (
	// ErrBudget means that a search spent the policy's work budget before it could finish.
	ErrBudget = walk.ErrBudget

	// ErrUnknown means that the outcome depends on a relationship that may or may not
	// hold, as when the request lacks a parameter of its condition.
	ErrUnknown = walk.ErrUnknown

	// ErrSuperseded means that a reload replaced Request.Policy. Nothing was recorded.
	ErrSuperseded = errors.New("the policy was replaced")
)

// A Request asks whether Subject may perform Action on Object. Entities are written "type:id".
type Request struct {
	Subject, Object, Action string

	// Relationships hold for this request alone, such as the roles in a token.
	Relationships []pip.Relationship

	// Contextual relationships hold for this request alone too. They may have terms,
	// and a wall's paths do not see them. A request that has any is not cached.
	Contextual []pip.Edge

	// Params are the request's values for the parameters of conditions.
	Params map[string]any

	// PostCheck, if set, runs on a permit before it is recorded.
	PostCheck PostCheck

	// DryRun decides without recording.
	DryRun bool

	// Policy, if set, makes the request fail with ErrSuperseded under any other
	// policy. It is for callers whose own state must change together with the policy.
	Policy *Policy
}

// A PostCheck turns a permit into Deny by returning false, and into Indeterminate
// by failing. It runs under no lock, and runs again if the principals change
// before the permit is recorded.
type PostCheck func(ctx context.Context, subject, object, action string, principals []string) (bool, error)

// An Outcome is the result of a decision. Only Permit lets a request through.
type Outcome uint8

// The four outcomes.
const (
	Indeterminate Outcome = iota // no answer: a failure, a deadline, a spent budget or a missing parameter
	NotApplicable                // no rule applies
	Deny
	Permit
)

// String returns "permit", "deny", "not-applicable" or "indeterminate".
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

// A Decision is an outcome with its reasons. The zero Decision is Indeterminate.
type Decision struct {
	Outcome Outcome
	// Principals are those that matched, in rule order. The slice is shared: do not change it.
	Principals []string
	// DecidedBy is "rules[N]" (counting from 0), "separation_of_duty:NAME",
	// "chinese_walls:NAME" or ByPostCheck. It is empty when nothing applied.
	DecidedBy string
	// CacheHit reports that a caching edge supplied the principals.
	CacheHit bool
}

// An Explanation is a decision with its evidence.
type Explanation struct {
	Decision
	Matches []Match
	// Reason describes the deciding rule or constraint in words.
	Reason string
	// History is the edge that made a constraint deny, or nil.
	History *pip.HistoryEdge
	// EntitiesVisited and EdgesConsidered measure principal matching without the cache.
	EntitiesVisited, EdgesConsidered int
}

// A Match shows why a principal matched.
type Match struct {
	Principal string
	Rule      int    // the index in Spec.Principals
	Walks     []Walk // one for each of the rule's Match conditions
}

// A Walk is a way through the graph that satisfies a condition.
type Walk struct {
	Path  string
	Start string // empty for "always"
	Steps []Step
	// Also are the further walks that "&" and all( ) required along this one.
	Also []Walk
}

// A Step follows one edge to the entity To.
type Step struct {
	Label    string
	To       string
	Reversed bool // the edge points from To back along the walk
	// Wildcard is the type:* at which the edge really starts, if it stands for an entity of the walk.
	Wildcard string
	// Terms gives in words the condition and the expiry of the copy of the edge that held.
	Terms string
	// HeldBy names that copy's file or table, or is "the request". It is empty for the store.
	HeldBy string
}
