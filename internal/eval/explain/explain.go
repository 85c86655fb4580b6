// Package explain gives the reasons for an outcome: the walks that matched, the rules that did not, and the history
// that stands in the way. It records nothing. Its types are also the form in which the API sends them.
package explain

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// A Depth says how much to explain. Each takes more searches than the one before.
type Depth int

// The depths.
const (
	Matches Depth = iota
	Misses        // also Result.Missed
	Full          // also Result.Unknown
)

// A Result is a decision with its evidence. Its fields are described at pdp.Explanation.
type Result struct {
	eval.Decision
	Matches                          []Match
	Reason                           string
	History                          *pip.HistoryEdge
	EntitiesVisited, EdgesConsidered int

	Missed  []Miss
	Unknown []UnknownEntity
}

// Request decides as a dry run does, and says why. After an error the outcome is
// Indeterminate, and the result holds what evidence there is.
func Request(ctx context.Context, system graph.System, request eval.Request, depth Depth) (Result, error) {
	x, err := onFinalView(ctx, system, &request, depth)
	if x.History != nil {
		x.History.At = recordedAt(ctx, system, x.History.Relationship)
	}
	for _, miss := range x.Missed {
		for i := range miss.History {
			miss.History[i].At = recordedAt(ctx, system, miss.History[i].Relationship)
		}
	}
	return x, err
}

// onFinalView explains a refusal again if the live sources turn out to have been ahead, as a decision would.
func onFinalView(ctx context.Context, system graph.Viewer, request *eval.Request, depth Depth) (Result, error) {
	view, err := eval.UsableView(ctx, system)
	if err != nil {
		return Result{}, err
	}
	x, err := onView(ctx, view, request, depth)
	if !system.Live() || !eval.MayChange(x.Outcome == eval.Permit, err) {
		return x, err
	}
	fresh, waitErr := eval.FreshView(ctx, system)
	if waitErr != nil {
		return Result{Reason: waitErr.Error(), Missed: x.Missed, Unknown: x.Unknown}, waitErr
	}
	if fresh == view {
		return x, err
	}
	return onView(ctx, fresh, request, depth)
}

// An explainer is an evaluation that keeps its searcher, for further questions.
type explainer struct{ eval.Evaluation }

func onView(ctx context.Context, view *graph.View, request *eval.Request, depth Depth) (Result, error) {
	var v explainer
	defer v.Release()
	if err := v.Start(view, request); err != nil {
		return Result{}, err
	}
	if err := v.Prepare(ctx); err != nil {
		return Result{}, err
	}
	var x Result
	err := v.decide(ctx, &x)
	if err != nil {
		x.Reason = err.Error()
	}
	if depth >= Misses {
		x.Missed = v.missed()
	}
	if depth >= Full {
		x.Unknown = v.unknownEntities()
	}
	return x, err
}

// decide always searches, as the cache keeps no walks. It sets x's decision only if all the stages succeed.
func (v *explainer) decide(ctx context.Context, x *Result) (err error) {
	x.Matches, err = v.matchWithWalks()
	x.EntitiesVisited, x.EdgesConsidered = v.Matcher.Visited, v.Matcher.Considered
	if err != nil {
		return err
	}
	if err := v.Authorize(ctx); err != nil {
		return err
	}
	if err := v.PostCheck(ctx); err != nil {
		return err
	}
	v.CacheHit = v.Policy.Cached(&v.Evaluation)
	x.Decision, x.Reason = v.Decision, v.reason()
	if v.Outcome == eval.NotApplicable {
		x.Reason += v.exclusion()
	}
	if v.Breach != nil && v.Breach.History.Label != "" {
		x.History = &pip.HistoryEdge{Relationship: pip.Relationship(v.Breach.History)}
	}
	return nil
}

func (v *explainer) reason() string {
	switch {
	case v.DecidedBy == eval.ByPostCheck:
		return v.Rule.Name + " allows it, but the post-check does not"
	case v.Breach != nil && v.Breach.Reason != "":
		return v.Breach.Reason
	case v.Breach != nil:
		return "history holds " + pip.Relationship(v.Breach.History).String()
	case v.Rule != nil:
		verb := "denies"
		if v.Rule.Allows() {
			verb = "allows"
		}
		actions := strings.Join(v.Rule.Actions, ", ")
		return fmt.Sprintf("the rule %s %s to %s on %s (%s)", verb, v.Rule.Principal, actions, v.Rule.Object, v.Policy.Conflict)
	case len(v.Principals) == 0:
		return "no principal matched"
	}
	return fmt.Sprintf("no rule for the matched principals covers %s on %s", v.Request.Action, v.Request.Object)
}

// exclusion says which "-" kept a principal from allowing the request, if one did. A search that fails only leaves it out.
func (v *explainer) exclusion() string {
	m := &v.Matcher
	m.Refill(v.Policy.Budget)
	for _, rule := range v.Policy.Principals {
		if !v.RuleFor(rule.Alone).Allows() {
			continue
		}
		for _, c := range rule.Match {
			if c.Program == nil || c.To == eval.AnyEnd {
				continue
			}
			if isTrue, err := m.IsTrue(c); isTrue || err != nil {
				continue
			}
			if found, _ := m.Exclusion(c.Program, m.NodeAt(c.From), m.NodeAt(c.To)); found.Path != nil {
				w := v.spell(found)
				return fmt.Sprintf("; principal %s is excluded, as %s holds from %s to %s", rule.Name, w.Path, w.Start, w.end())
			}
		}
	}
	return ""
}

// recordedAt returns the time of a history edge, which only the store knows. An explanation
// is most needed when things fail, so it goes without the time if the store does not answer.
func recordedAt(ctx context.Context, system graph.Archive, edge pip.Relationship) (at time.Time) {
	_ = system.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter(edge), store.Relationship{}, func(r store.Record) error {
			at = r.At
			return nil
		})
	})
	return at
}
