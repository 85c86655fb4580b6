package review

import (
	"cmp"
	"fmt"
	"iter"
	"strings"

	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/pip"
)

// edgesOf yields each step with its edge, as if it did not start at a wildcard.
func edgesOf(w explain.Walk) iter.Seq2[explain.Step, pip.Relationship] {
	return func(yield func(explain.Step, pip.Relationship) bool) {
		at := w.Start
		for _, step := range w.Steps {
			edge := pip.Relationship{From: at, Label: step.Label, To: step.To}
			at = step.To
			if step.Reversed {
				edge.From, edge.To = edge.To, edge.From
			}
			if !yield(step, edge) {
				return
			}
		}
	}
}

func writeWalk(text *strings.Builder, w explain.Walk, indent, lead string) {
	fmt.Fprintf(text, "%s%s%s\n", indent, lead, w.Path)
	if w.Start == "" {
		return
	}
	indent += "  "
	fmt.Fprintf(text, "%s%s\n", indent, w)
	for step, edge := range edgesOf(w) {
		if step.Wildcard != "" {
			edge.From = step.Wildcard
		} else if step.Terms == "" && !strings.HasPrefix(step.HeldBy, mapping.HolderPrefix) {
			continue
		}
		fmt.Fprintf(text, "%sby %s, held by %s\n", indent, strings.TrimSpace(edge.String()+" "+step.Terms), cmp.Or(step.HeldBy, "the store"))
	}
	for _, also := range w.Also {
		writeWalk(text, also, indent, "and ")
	}
}

func (d *Diagram) addWalk(w explain.Walk) {
	for step, edge := range edgesOf(w) {
		if step.Wildcard != "" {
			d.AddEdge(pip.Relationship{From: edge.From, Label: "is one of", To: step.Wildcard}, false)
			edge.From = step.Wildcard
		}
		edge.Label = strings.TrimSpace(edge.Label + " " + step.Terms)
		d.AddEdge(edge, false)
	}
	for _, also := range w.Also {
		d.addWalk(also)
	}
}
