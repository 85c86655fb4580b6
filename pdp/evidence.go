package pdp

import (
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

func (v *evaluation) matchWithWalks() (matches []Match, err error) {
	var walks []Walk
	m := v.matcher
	m.onWalk = func(c condition) error {
		var shown Walk
		if c.program != nil {
			found, err := m.LastWalk()
			if err != nil {
				return err
			}
			shown = v.spell(found)
		}
		shown.Path = c.path
		walks = append(walks, shown)
		return nil
	}
	err = v.match(&m, func(index int, holds bool) {
		if holds {
			matches = append(matches, Match{Principal: v.policy.principals[index].name, Rule: index, Walks: walks})
		}
		walks = nil
	})
	return matches, err
}

func (v *evaluation) spell(found walk.Walk) Walk {
	name := v.matcher.Name
	w, at := Walk{Path: found.Path.String(), Start: name(found.Start)}, found.Start
	for _, s := range found.Steps {
		step := Step{Label: v.view.Labels.Name(s.Key), To: name(s.To), Reversed: s.Key.Backward()}
		if s.From != at {
			step.Wildcard = name(s.From)
		} else if s.Far != s.To {
			step.Wildcard = name(s.Far)
		}
		if s.Claimed {
			step.HeldBy = "the request"
		} else if s.Copy.Holder != graph.TheStore {
			step.HeldBy = v.view.HolderName(s.Copy.Holder).Name
		}
		if s.Copy != nil {
			step.Terms = spellTerms(s.Copy)
		}
		w.Steps, at = append(w.Steps, step), s.To
	}
	for _, also := range found.Also {
		w.Also = append(w.Also, v.spell(also))
	}
	return w
}

// spellTerms leaves out the parameters, which may be secrets.
func spellTerms(c *graph.Copy) string {
	var parts []string
	if c.Condition != "" {
		parts = append(parts, "with "+c.Condition)
	}
	if !c.Expires.IsZero() {
		parts = append(parts, "until "+c.Expires.Format(time.RFC3339Nano))
	}
	return strings.Join(parts, " ")
}

// exclusion says which "-" kept a principal from allowing the request, if one did.
// It is a courtesy, so a search that fails only leaves it out.
func (v *evaluation) exclusion() string {
	m := &v.matcher
	m.Refill(v.policy.budget)
	for _, rule := range v.policy.principals {
		if r := v.policy.decidingRule(v.plan.rules, rule.alone, v.request.Object); r == nil || r.effect != Permit {
			continue
		}
		for _, c := range rule.match {
			if c.program == nil || c.to == anyEnd {
				continue
			}
			if holds, err := m.holds(c); holds || err != nil {
				continue
			}
			if found, _ := m.Exclusion(c.program, m.node(c.from), m.node(c.to)); found.Path != nil {
				w := v.spell(found)
				at := w.Start
				if len(w.Steps) > 0 {
					at = w.Steps[len(w.Steps)-1].To
				}
				return fmt.Sprintf("; principal %s is excluded, as %s holds from %s to %s", rule.name, w.Path, w.Start, at)
			}
		}
	}
	return ""
}
