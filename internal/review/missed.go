package review

import (
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/pip"
)

func (x Explanation) writeWhyNot(text *strings.Builder) {
	for _, m := range x.Missed {
		fmt.Fprintf(text, "\nmissed %s (principals[%d]): %s\n", m.Principal, m.Rule, m.Reason)
		if m.Walk != nil {
			writeWalk(text, *m.Walk, "  ", "")
		}
		for _, h := range m.History {
			fmt.Fprintf(text, "  history: %s", h.Relationship)
			if !h.At.IsZero() {
				fmt.Fprintf(text, ", since %s", h.At.Format(time.RFC3339))
			}
			text.WriteString("\n")
		}
		writeFrontier(text, "from", m.Forward)
		writeFrontier(text, "back from", m.Backward)
		for _, l := range m.Lapsed {
			fmt.Fprintf(text, "  %s %s %s would lead on, but %s\n", l.From, l.Label, l.To, l.Reason)
		}
	}
	if len(x.Expired) > 0 {
		text.WriteString("\n")
	}
	for _, c := range x.Expired {
		fmt.Fprintf(text, "%s %s %s had expired, and left the store at %s\n", c.From, c.Label, c.To, c.At.Format(time.RFC3339))
	}
	if x.Outcome == eval.Permit.String() {
		return
	}
	for i, s := range x.Unknown {
		if i == 0 {
			text.WriteString("\n")
		}
		fmt.Fprintf(text, "%s is unknown: it is in no relationship", s.Entity)
		if s.Suggestion != "" {
			fmt.Fprintf(text, "; did you mean %s?", s.Suggestion)
		}
		text.WriteString("\n")
	}
}

func writeFrontier(text *strings.Builder, lead string, f *explain.Frontier) {
	if f == nil {
		return
	}
	needs := strings.Join(f.Needs, " or ")
	if f.Count == 0 {
		fmt.Fprintf(text, "  %s %s it leads nowhere", lead, f.Walk.Start)
		if needs != "" {
			fmt.Fprintf(text, ": that takes %s", needs)
		}
		text.WriteString("\n")
		return
	}
	fmt.Fprintf(text, "  %s %s it reaches %s", lead, f.Walk.Start, strings.Join(f.Reached, ", "))
	if more := f.Count - len(f.Reached); f.Partial {
		fmt.Fprintf(text, " and over %d more", more)
	} else if more > 0 {
		fmt.Fprintf(text, " and %d more", more)
	}
	fmt.Fprintf(text, "\n    %s", f.Walk)
	if needs != "" {
		fmt.Fprintf(text, ", and would go on by %s", needs)
	}
	text.WriteString("\n")
}

func (d *Diagram) addMiss(m explain.Miss) {
	if m.Walk != nil {
		d.addWalk(*m.Walk)
	}
	for _, f := range []*explain.Frontier{m.Forward, m.Backward} {
		if f != nil {
			d.addWalk(f.Walk)
		}
	}
	for _, l := range m.Lapsed {
		d.AddEdge(pip.Relationship{From: l.From, Label: l.Label + ", but " + l.Reason, To: l.To}, false)
	}
}
