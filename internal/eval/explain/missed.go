package explain

import (
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/pip"
)

// maxMissed is more than anyone reads, and bounds the searches that one explanation adds.
const maxMissed = 64

// The kinds of Miss.
const (
	MissedMatch     = "match"     // a condition under match is false
	MissedExcluded  = "excluded"  // it is false because of what its path subtracts
	MissedUnless    = "unless"    // a condition under unless is true
	MissedUnknown   = "unknown"   // a condition is neither true nor false
	MissedDisplaced = "displaced" // the rule matches, but under first-match an earlier one does too
)

// A Miss is a principal rule that could have allowed a request, and did not match.
type Miss struct {
	Principal string `json:"principal"`
	Rule      int    `json:"rule"`
	Kind      string `json:"kind"`
	// Path, From and To are the condition that was in the way.
	Path   string `json:"path,omitempty"`
	From   string `json:"from,omitempty"`
	To     string `json:"to,omitempty"`
	Reason string `json:"reason"`
	// Walk is what barred the rule, and History the history edges along that.
	Walk    *Walk             `json:"walk,omitempty"`
	History []pip.HistoryEdge `json:"history,omitempty"`
	// Forward and Backward show how far a path that failed came from each end.
	Forward  *Frontier `json:"forward,omitempty"`
	Backward *Frontier `json:"backward,omitempty"`
	Lapsed   []Lapsed  `json:"lapsed,omitempty"`
}

// A Frontier is a walk.Frontier, spelt out.
type Frontier struct {
	Count   int      `json:"count"`
	Partial bool     `json:"partial,omitempty"`
	Reached []string `json:"reached"`
	Walk    Walk     `json:"walk"`
	Needs   []string `json:"needs"`
}

// A Lapsed edge would have led on, but it has expired or its condition is false.
type Lapsed struct {
	From   string `json:"from"`
	Label  string `json:"label"`
	To     string `json:"to"`
	Reason string `json:"reason"`
}

// missed never fails: a search that does only shortens what it says.
func (v *explainer) missed() (all []Miss) {
	if v.Rule.Allows() {
		return nil
	}
	for i := 0; i < len(v.Policy.Principals) && len(all) < maxMissed; i++ {
		rule := &v.Policy.Principals[i]
		if !v.RuleFor(v.Policy.IfMatched(v.Principals, rule)).Allows() {
			continue
		}
		if miss := v.missOf(rule); miss != nil {
			miss.Principal, miss.Rule = rule.Name, i
			all = append(all, *miss)
		}
	}
	return all
}

// missOf tells of the first condition with the wrong value, or else of the first that is unknown. It returns nil if the rule counted.
func (v *explainer) missOf(rule *eval.PrincipalRule) *Miss {
	v.Matcher.Refill(v.Policy.Budget)
	var unknown *Miss
	for i, c := range slices.Concat(rule.Match, rule.Unless) {
		underMatch := i < len(rule.Match)
		miss := v.missAt(c)
		isTrue, err := v.Matcher.IsTrue(c)
		switch {
		case err != nil:
			if unknown == nil {
				miss.Kind, miss.Reason = MissedUnknown, err.Error()
				unknown = miss
			}
		case underMatch && !isTrue:
			v.explainFalse(miss, c)
			return miss
		case !underMatch && isTrue:
			v.explainUnless(miss, c)
			return miss
		}
	}
	if unknown == nil && v.Policy.Matching == eval.FirstMatch && len(v.Principals) > 0 {
		return &Miss{Kind: MissedDisplaced, Reason: "it matches, but only the first that does counts, which is " + v.Principals[0]}
	}
	return unknown
}

func (v *explainer) missAt(c eval.Condition) *Miss {
	m, miss := &v.Matcher, &Miss{Path: c.Path}
	if c.Program == nil {
		return miss
	}
	miss.From, miss.To = m.Name(m.NodeAt(c.From)), string(eval.AnyEnd)
	if c.To != eval.AnyEnd {
		miss.To = m.Name(m.NodeAt(c.To))
	}
	return miss
}

// explainUnless comes straight after the search that found the condition true.
func (v *explainer) explainUnless(miss *Miss, c eval.Condition) {
	miss.Kind, miss.Reason = MissedUnless, "it is barred by unless: "+c.Path
	if c.Program == nil {
		return
	}
	if found, _ := v.Matcher.LastWalk(); found.Path != nil {
		v.showBar(miss, found)
	}
}

func (v *explainer) explainFalse(miss *Miss, c eval.Condition) {
	m := &v.Matcher
	from, to, destination := m.NodeAt(c.From), walk.Anywhere, "anywhere"
	if c.To != eval.AnyEnd {
		to, destination = m.NodeAt(c.To), "to "+miss.To
		if found, _ := m.Exclusion(c.Program, from, to); found.Path != nil {
			miss.Kind = MissedExcluded
			miss.Reason = fmt.Sprintf("%s would lead %s, but it subtracts %s, which holds", c.Path, destination, found.Path)
			v.showBar(miss, found)
			return
		}
	}
	miss.Kind, miss.Reason = MissedMatch, fmt.Sprintf("%s does not lead from %s %s", c.Path, miss.From, destination)
	gap, err := m.Gap(c.Program, from, to)
	if err != nil {
		return
	}
	if gap.Within {
		miss.Reason += fmt.Sprintf(", as it also needs %s to lead to %s", gap.Path, m.Name(gap.To))
	}
	miss.Forward = v.spellFrontier(gap.Ends[walk.Forward])
	if to != walk.Anywhere {
		miss.Backward = v.spellFrontier(gap.Ends[walk.Backward])
	}
	for _, l := range gap.Lapsed {
		reason := "its condition " + l.Copy.Condition + " is false"
		if l.Copy.Expired(v.View.Clock.Now()) {
			reason = "it expired at " + l.Copy.Expires.Format(time.RFC3339)
		}
		miss.Lapsed = append(miss.Lapsed, Lapsed{From: m.Name(l.From), Label: v.View.Labels.Name(l.Key), To: m.Name(l.To), Reason: reason})
	}
}

// showBar adds the walk that bars a rule, and the history edges on it and on the walks that it required.
func (v *explainer) showBar(miss *Miss, found walk.Walk) {
	miss.Walk = new(v.spell(found))
	walks := []walk.Walk{found}
	for i := 0; i < len(walks); i++ {
		walks = append(walks, walks[i].Also...)
		for _, s := range walks[i].Steps {
			if !s.Key.IsHistory() || len(miss.History) == maxMissed {
				continue
			}
			edge := pip.Relationship{From: v.Matcher.Name(s.From), Label: v.View.Labels.Name(s.Key), To: v.Matcher.Name(s.Far)}
			if s.Key.Backward() {
				edge.From, edge.To = edge.To, edge.From
			}
			miss.History = append(miss.History, pip.HistoryEdge{Relationship: edge})
		}
	}
}

func (v *explainer) spellFrontier(f walk.Frontier) *Frontier {
	spelt := &Frontier{Count: f.Count, Partial: f.Partial, Walk: v.spell(f.Walk), Reached: []string{}, Needs: []string{}}
	for _, n := range f.Reached {
		spelt.Reached = append(spelt.Reached, v.Matcher.Name(n))
	}
	for _, key := range f.Needs {
		spelt.Needs = append(spelt.Needs, v.View.Labels.Spell(key))
	}
	return spelt
}
