package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/pip"
)

// Explain decides as a dry run does, and says why. It always searches the graph;
// CacheHit tells whether Decide would have had to. After an error the outcome is Indeterminate.
func (e *Engine) Explain(ctx context.Context, request Request) (Explanation, error) {
	x, err := explain.Request(ctx, e.system, request.internal(), explain.Matches)
	return explanationOf(x), err
}

// ExplainDenial is Explain, and also lists the principal rules that would have allowed the request had they matched,
// up to 64. The list is empty if the rules allow the request; Explanation.Reason then says whether anything else denies it.
func (e *Engine) ExplainDenial(ctx context.Context, request Request) (Explanation, []Miss, error) {
	x, err := explain.Request(ctx, e.system, request.internal(), explain.Misses)
	var misses []Miss
	for _, m := range x.Missed {
		misses = append(misses, Miss{Principal: m.Principal, Rule: m.Rule, Reason: m.Reason})
	}
	return explanationOf(x), misses, err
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

// A Miss shows why a principal did not match.
type Miss struct {
	Principal string
	Rule      int    // the index in Spec.Principals
	Reason    string // in words, which may change from one release to the next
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
	// Terms gives in words the condition and the expiry of the copy of the edge that was in force.
	Terms string
	// HeldBy names that copy's file or table, or is "the request". It is empty for the store.
	HeldBy string
}

func explanationOf(x explain.Result) Explanation {
	var matches []Match
	for _, m := range x.Matches {
		matches = append(matches, Match{Principal: m.Principal, Rule: m.Rule, Walks: walksOf(m.Walks)})
	}
	return Explanation{
		Decision: decisionOf(x.Decision), Matches: matches, Reason: x.Reason, History: x.History,
		EntitiesVisited: x.EntitiesVisited, EdgesConsidered: x.EdgesConsidered,
	}
}

func walksOf(found []explain.Walk) (walks []Walk) {
	for _, w := range found {
		walks = append(walks, walkOf(w))
	}
	return walks
}

func walkOf(found explain.Walk) Walk {
	w := Walk{Path: found.Path, Start: found.Start, Also: walksOf(found.Also)}
	for _, step := range found.Steps {
		w.Steps = append(w.Steps, Step(step))
	}
	return w
}
