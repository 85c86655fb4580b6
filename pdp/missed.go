package pdp

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxMissed is more than anyone reads, and bounds the searches that one explanation adds.
	maxMissed = 64
	// maxCompared entities are some tens of milliseconds of looking for the one that a misspelt name meant.
	maxCompared = 200_000
)

// ExplainFully is Explain, and also says why each principal that could have allowed the request did not.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e *Engine) ExplainFully(ctx context.Context, request Request) (Explanation, ask.WhyNot[Walk], error) {
	var why ask.WhyNot[Walk]
	x, err := e.explainLatest(ctx, request, func(v *evaluation) {
		why.Unknown = v.strangers()
		why.Missed = v.missed()
	})
	for i := range why.Missed {
		for j, r := range why.Missed[i].History {
			why.Missed[i].History[j].At = e.dated(ctx, r.Relationship).At
		}
	}
	return x, why, err
}

func (v *evaluation) strangers() (all []ask.Stranger) {
	for _, entity := range slices.Compact([]string{v.request.Subject, v.request.Object}) {
		named := v.policy.entities[entity] || entity == v.policy.anonymous.subject
		for _, r := range v.request.Relationships {
			named = named || r.From == entity || r.To == entity
		}
		for _, r := range v.request.Contextual {
			named = named || r.From == entity || r.To == entity
		}
		if n, known := v.view.Node(entity); !named && (!known || !hasAnyEdge(v.view, n)) {
			all = append(all, ask.Stranger{Entity: entity, Suggestion: v.nearest(entity)})
		}
	}
	return all
}

// hasAnyEdge counts expired edges too: their entity is no misspelling.
func hasAnyEdge(view *graph.View, n graph.Node) bool {
	for range view.EdgesFrom(n) {
		return true
	}
	for range view.EdgesTo(n) {
		return true
	}
	return false
}

func (v *evaluation) nearest(entity string) string {
	typ, id, _ := strings.Cut(entity, ":")
	var ids []string
	for n := graph.Node(0); n < v.view.Nodes() && len(ids) < maxCompared && len(id) <= schema.MaxNameBytes; n++ {
		if other, fits := strings.CutPrefix(v.view.Name(n), entity[:len(typ)+1]); fits && other != id && v.view.HasEdges(n) {
			ids = append(ids, other)
		}
	}
	if nearest := problem.Nearest(id, ids); nearest != "" {
		return typ + ":" + nearest
	}
	return ""
}

// missed is a courtesy, so a search that fails only shortens what it says.
func (v *evaluation) missed() (all []ask.Miss[Walk]) {
	if v.rule != nil && v.rule.effect == Permit {
		return nil // the rules allow it already
	}
	for i := 0; i < len(v.policy.principals) && len(all) < maxMissed; i++ {
		rule := &v.policy.principals[i]
		with := rule.alone
		if !v.policy.firstOnly {
			with = append(slices.Clone(v.Principals), rule.name)
		}
		if r := v.policy.decidingRule(v.plan.rules, with, v.request.Object); r == nil || r.effect != Permit {
			continue
		}
		if miss := v.missOf(rule); miss.Kind != "" {
			miss.Principal, miss.Rule = rule.name, i
			all = append(all, miss)
		}
	}
	return all
}

func (v *evaluation) missOf(rule *principalRule) (unknown ask.Miss[Walk]) {
	m := &v.matcher
	m.Refill(v.policy.budget)
	for i, c := range slices.Concat(rule.match, rule.unless) {
		miss := ask.Miss[Walk]{Path: c.path}
		if c.program != nil {
			if miss.From, miss.To = m.Name(m.node(c.from)), string(anyEnd); c.to != anyEnd {
				miss.To = m.Name(m.node(c.to))
			}
		}
		switch holds, err := m.holds(c); {
		case err != nil && unknown.Kind == "":
			unknown = miss
			unknown.Kind, unknown.Reason = ask.MissedUnknown, err.Error()
		case err != nil || holds == (i < len(rule.match)):
		case !holds:
			v.explainFailure(&miss, c)
			return miss
		default:
			miss.Kind, miss.Reason = ask.MissedUnless, "it is barred by unless: "+c.path
			if c.program != nil {
				found, _ := m.LastWalk()
				v.showBar(&miss, found)
			}
			return miss
		}
	}
	if unknown.Kind == "" && v.policy.firstOnly && len(v.Principals) > 0 {
		return ask.Miss[Walk]{Kind: ask.MissedDisplaced, Reason: fmt.Sprintf("it matches, but only the first that does counts, which is %s", v.Principals[0])}
	}
	return unknown
}

func (v *evaluation) showBar(miss *ask.Miss[Walk], found walk.Walk) {
	if found.Path == nil {
		return
	}
	miss.Walk = new(v.spell(found))
	for walks := []walk.Walk{found}; len(walks) > 0; walks = append(walks[1:], walks[0].Also...) {
		for _, s := range walks[0].Steps {
			e := store.Relationship{From: v.matcher.Name(s.From), Label: v.view.Labels.Name(s.Key), To: v.matcher.Name(s.Far)}
			if s.Key.Backward() {
				e.From, e.To = e.To, e.From
			}
			if s.Key.IsHistory() && len(miss.History) < maxMissed {
				miss.History = append(miss.History, store.Record{Relationship: e})
			}
		}
	}
}

func (v *evaluation) explainFailure(miss *ask.Miss[Walk], c condition) {
	m := &v.matcher
	from, to, end := m.node(c.from), walk.Anywhere, "anywhere"
	if c.to != anyEnd {
		to, end = m.node(c.to), "to "+miss.To
		if found, _ := m.Exclusion(c.program, from, to); found.Path != nil {
			miss.Kind, miss.Reason = ask.MissedExcluded, fmt.Sprintf("%s would lead %s, but it subtracts %s, which holds", c.path, end, found.Path)
			v.showBar(miss, found)
			return
		}
	}
	miss.Kind, miss.Reason = ask.MissedMatch, fmt.Sprintf("%s does not lead from %s %s", c.path, miss.From, end)
	gap, err := m.Gap(c.program, from, to)
	if err != nil {
		return
	}
	if gap.Within {
		miss.Reason += fmt.Sprintf(", as it also needs %s to lead to %s", gap.Path, m.Name(gap.To))
	}
	if miss.Forward = v.spellFrontier(gap.Ends[walk.Forward]); to != walk.Anywhere {
		miss.Backward = v.spellFrontier(gap.Ends[walk.Backward])
	}
	for _, l := range gap.Lapsed {
		reason := "its condition " + l.Copy.Condition + " is false"
		if l.Copy.Expired(v.view.Clock.Now()) {
			reason = "it expired at " + l.Copy.Expires.Format(time.RFC3339)
		}
		miss.Lapsed = append(miss.Lapsed, ask.Lapsed{From: m.Name(l.From), Label: v.view.Labels.Name(l.Key), To: m.Name(l.To), Reason: reason})
	}
}

func (v *evaluation) spellFrontier(f walk.Frontier) *ask.Frontier[Walk] {
	spelt := &ask.Frontier[Walk]{Count: f.Count, Partial: f.Partial, Walk: v.spell(f.Walk), Reached: []string{}, Needs: []string{}}
	for _, n := range f.Reached {
		spelt.Reached = append(spelt.Reached, v.matcher.Name(n))
	}
	for _, key := range f.Needs {
		spelt.Needs = append(spelt.Needs, v.view.Labels.Spell(key))
	}
	return spelt
}
