package ask

import (
	"context"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// Unknowns are what a real request brings, and a review does not have.
type Unknowns struct {
	Tokens    []TokenEdges
	PostCheck PostCheck // nil if there is none
}

// TokenEdges are those that a token can bring, from a subject of one type to any entity of another.
type TokenEdges struct {
	From  string `json:"from"`
	Label string `json:"label"`
	To    string `json:"to"`
}

// A Listing asks for the grants among the known entities.
type Listing struct {
	// Subject and Object are each an entity, "type:*", or empty for all.
	Subject, Object string
	// Actions are all that the lister will be asked about.
	Actions []string
	Unknowns
	// Beside, if set, is another view with a policy. The entities that it knows count as known.
	Beside *graph.View
	// Strangers lists "type:*" too, in place of all the entities of that type that are not known.
	Strangers bool
}

// A Lister lists grants a subject at a time, so its memory does not grow with their number.
type Lister interface {
	// Subjects returns, in order, all that can have a grant.
	Subjects() []string
	// Turn moves on to a subject.
	Turn(subject string) error
	// Grants returns that subject's for one action, in the order of their objects. The next call reuses the slice.
	Grants(action string) ([]Grant, error)
	Close()
}

// A Grant is an object on which an action is permitted.
type Grant struct {
	Object string
	// Doubt is nil unless that depends on the request.
	Doubt *Doubt
}

// A Doubt says what a permit depends on.
type Doubt struct {
	On string
	// Witness spells the doubtful edges of a walk by which it may hold.
	Witness string
}

// A Replayer decides requests one after another, on a graph of its own that takes their history.
type Replayer interface {
	Replay(ctx context.Context, r Replay) (Replayed, error)
}

// A Replay is a request from a log.
type Replay struct {
	At      time.Time
	Subject string
	// Checks make one decision.
	Checks []Check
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

// Replayed is the outcome of a Replay. With a Doubt, it is a permit at best.
type Replayed struct {
	Outcome, DecidedBy string
	Permit             bool
	Doubt              *Doubt
}

// The kinds of Miss.
const (
	MissedMatch     = "match"
	MissedUnless    = "unless"
	MissedExcluded  = "excluded"
	MissedUnknown   = "unknown"
	MissedDisplaced = "displaced"
)

// WhyNot goes with an explanation. W is pdp.Walk.
type WhyNot[W any] struct {
	Unknown []Stranger
	Missed  []Miss[W]
}

// A Stranger is an entity of the request that is in no relationship.
type Stranger struct {
	Entity     string `json:"entity"`
	Suggestion string `json:"suggestion,omitempty"`
}

// A Miss is a principal rule that could have allowed a request, and did not match.
type Miss[W any] struct {
	Principal      string
	Rule           int
	Kind           string
	Path, From, To string
	Reason         string
	// Walk is what barred it, and History the history edges along that.
	Walk    *W
	History []store.Record
	// Forward and Backward show how far a path that failed came from each end.
	Forward, Backward *Frontier[W]
	Lapsed            []Lapsed
}

// A Frontier is a walk.Frontier, spelt out.
type Frontier[W any] struct {
	Count   int      `json:"count"`
	Partial bool     `json:"partial,omitempty"`
	Reached []string `json:"reached"`
	Walk    W        `json:"walk"`
	Needs   []string `json:"needs"`
}

// A Lapsed edge would have led on.
type Lapsed struct {
	From   string `json:"from"`
	Label  string `json:"label"`
	To     string `json:"to"`
	Reason string `json:"reason"`
}
