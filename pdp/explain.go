package pdp

import (
	"context"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

func (e *Engine) explain(ctx context.Context, view *graph.View, request Request, more func(*evaluation)) (x Explanation, err error) {
	var v evaluation
	defer v.release()
	if err := v.start(view, &request); err != nil {
		return Explanation{}, err
	}
	if err := v.prepare(ctx); err != nil {
		return Explanation{}, err
	}
	defer more(&v)
	x.Matches, err = v.matchWithWalks()
	x.EntitiesVisited, x.EdgesConsidered = v.matcher.Visited, v.matcher.Considered
	if err == nil {
		err = v.authorize(ctx)
	}
	if err == nil {
		err = v.postCheck(ctx)
	}
	if err != nil {
		x.Reason = err.Error()
		return x, err
	}
	if len(request.Contextual) == 0 {
		_, v.CacheHit = e.cache.get(e.cache.keyOf(&request, v.policy), view, v.policy, peekCache)
	}
	x.Decision, x.Reason = v.Decision, v.reason()
	if v.Outcome == NotApplicable {
		x.Reason += v.exclusion()
	}
	if v.breach != nil && v.breach.history.Label != "" {
		x.History = e.dated(ctx, v.breach.history)
	}
	return x, nil
}

func (v *evaluation) reason() string {
	switch b := v.breach; {
	case v.DecidedBy == ByPostCheck:
		return v.rule.name + " allows it, but the post-check does not"
	case b != nil && b.reason != "":
		return b.reason
	case b != nil:
		return "history holds " + pip.Relationship(b.history).String()
	case v.rule != nil:
		verb := "denies"
		if v.rule.effect == Permit {
			verb = "allows"
		}
		return fmt.Sprintf("the rule %s %s to %s on %s (%s)", verb, v.rule.principal, strings.Join(v.rule.actions, ", "), v.rule.object, v.policy.conflict)
	case len(v.Principals) == 0:
		return "no principal matched"
	}
	return fmt.Sprintf("no rule for the matched principals covers %s on %s", v.request.Action, v.request.Object)
}

// dated adds the time of a history edge, which only the store knows. An explanation
// is most needed when things fail, so it goes without the time if the store does not answer.
func (e *Engine) dated(ctx context.Context, edge store.Relationship) *pip.HistoryEdge {
	dated := &pip.HistoryEdge{Relationship: pip.Relationship(edge)}
	_ = e.system.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter(edge), store.Relationship{}, func(r store.Record) error {
			dated.At = r.At
			return nil
		})
	})
	return dated
}
