package explain

import (
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
)

// A Match shows why a principal matched.
type Match struct {
	Principal string `json:"principal"`
	Rule      int    `json:"rule"`
	Walks     []Walk `json:"walks"`
}

// A Walk is a way through the graph that satisfies a condition. Its fields are described at pdp.Walk.
type Walk struct {
	Path  string `json:"path"`
	Start string `json:"start,omitempty"`
	Steps []Step `json:"steps"`
	Also  []Walk `json:"also,omitempty"`
}

// A Step follows one edge. Its fields are described at pdp.Step.
type Step struct {
	Label    string `json:"label"`
	To       string `json:"to"`
	Reversed bool   `json:"reversed,omitempty"`
	Wildcard string `json:"wildcard,omitempty"`
	Terms    string `json:"terms,omitempty"`
	HeldBy   string `json:"held_by,omitempty"`
}

func (w Walk) String() string {
	text := []string{w.Start}
	for _, step := range w.Steps {
		if step.Reversed {
			text = append(text, "<-"+step.Label+"-", step.To)
		} else {
			text = append(text, "-"+step.Label+"->", step.To)
		}
	}
	return strings.Join(text, " ")
}

func (w Walk) end() string {
	if len(w.Steps) == 0 {
		return w.Start
	}
	return w.Steps[len(w.Steps)-1].To
}

// matchWithWalks matches the principals, and keeps the walks of each rule that matches.
func (v *explainer) matchWithWalks() (matches []Match, err error) {
	var walks []Walk // of the rule that is being tried
	m := v.Matcher
	m.OnTrue = func(c eval.Condition) error {
		shown := Walk{Steps: []Step{}}
		if c.Program != nil {
			found, err := m.LastWalk()
			if err != nil {
				return err
			}
			shown = v.spell(found)
		}
		shown.Path = c.Path
		walks = append(walks, shown)
		return nil
	}
	err = v.MatchWith(&m, func(index int, matched bool) {
		if matched {
			matches = append(matches, Match{Principal: v.Policy.Principals[index].Name, Rule: index, Walks: walks})
		}
		walks = nil
	})
	return matches, err
}

// spell puts names in place of a walk's numbers.
func (v *explainer) spell(found walk.Walk) Walk {
	name := v.Matcher.Name
	w := Walk{Path: found.Path.String(), Start: name(found.Start), Steps: []Step{}}
	at := found.Start
	for _, s := range found.Steps {
		step := Step{Label: v.View.Labels.Name(s.Key), To: name(s.To), Reversed: s.Key.Backward()}
		if s.From != at {
			step.Wildcard = name(s.From)
		} else if s.Far != s.To {
			step.Wildcard = name(s.Far)
		}
		if s.Claimed {
			step.HeldBy = "the request"
		} else if s.Copy.Holder != graph.TheStore {
			step.HeldBy = v.View.HolderName(s.Copy.Holder).Name
		}
		if s.Copy != nil {
			step.Terms = spellTerms(s.Copy)
		}
		w.Steps = append(w.Steps, step)
		at = s.To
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
