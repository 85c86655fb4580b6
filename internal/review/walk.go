package review

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// A Walk is a pdp.Walk.
type Walk struct {
	Path  string `json:"path"`
	Start string `json:"start,omitempty"`
	Steps []Step `json:"steps"`
	Also  []Walk `json:"also,omitempty"`
}

// A Step is a pdp.Step.
type Step struct {
	Label    string `json:"label"`
	To       string `json:"to"`
	Reversed bool   `json:"reversed,omitempty"`
	Wildcard string `json:"wildcard,omitempty"`
	Terms    string `json:"terms,omitempty"`
	HeldBy   string `json:"held_by,omitempty"`
}

func walkOf(w pdp.Walk) Walk {
	walk := Walk{Path: w.Path, Start: w.Start, Steps: make([]Step, len(w.Steps))}
	for i, step := range w.Steps {
		walk.Steps[i] = Step(step)
	}
	for _, also := range w.Also {
		walk.Also = append(walk.Also, walkOf(also))
	}
	return walk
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

// edges yields each step with its edge, as if it did not start at a wildcard.
func (w Walk) edges() iter.Seq2[Step, pip.Relationship] {
	return func(yield func(Step, pip.Relationship) bool) {
		at := w.Start
		for _, step := range w.Steps {
			edge := pip.Relationship{From: at, Label: step.Label, To: step.To}
			if at = step.To; step.Reversed {
				edge.From, edge.To = edge.To, edge.From
			}
			if !yield(step, edge) {
				return
			}
		}
	}
}

func (w Walk) write(text *strings.Builder, indent, lead string) {
	if fmt.Fprintf(text, "%s%s%s\n", indent, lead, w.Path); w.Start == "" {
		return
	}
	indent += "  "
	fmt.Fprintf(text, "%s%s\n", indent, w)
	for step, edge := range w.edges() {
		if step.Wildcard != "" {
			edge.From = step.Wildcard
		} else if step.Terms == "" && !strings.HasPrefix(step.HeldBy, mapping.HolderPrefix) {
			continue
		}
		fmt.Fprintf(text, "%sby %s, held by %s\n", indent, strings.TrimSpace(edge.String()+" "+step.Terms), cmp.Or(step.HeldBy, "the store"))
	}
	for _, also := range w.Also {
		also.write(text, indent, "and ")
	}
}

func (w Walk) draw(d *Diagram) {
	for step, edge := range w.edges() {
		if step.Wildcard != "" {
			d.AddEdge(pip.Relationship{From: edge.From, Label: "is one of", To: step.Wildcard}, false)
			edge.From = step.Wildcard
		}
		edge.Label = strings.TrimSpace(edge.Label + " " + step.Terms)
		d.AddEdge(edge, false)
	}
	for _, also := range w.Also {
		also.draw(d)
	}
}
