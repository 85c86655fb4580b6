package review

import (
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// A Miss is an ask.Miss.
type Miss struct {
	Principal string            `json:"principal"`
	Rule      int               `json:"rule"`
	Kind      string            `json:"kind"`
	Path      string            `json:"path,omitempty"`
	From      string            `json:"from,omitempty"`
	To        string            `json:"to,omitempty"`
	Reason    string            `json:"reason"`
	Walk      *Walk             `json:"walk,omitempty"`
	History   []pip.HistoryEdge `json:"history,omitempty"`
	Forward   *Frontier         `json:"forward,omitempty"`
	Backward  *Frontier         `json:"backward,omitempty"`
	Lapsed    []ask.Lapsed      `json:"lapsed,omitempty"`
}

// A Frontier shows how far a path came from one end.
type Frontier = ask.Frontier[Walk]

// ExplainFully puts what Engine.ExplainFully returned into the API's form.
func ExplainFully(request pdp.Request, x pdp.Explanation, why ask.WhyNot[pdp.Walk], err error) Explanation {
	reply := Explain(request, x, err)
	reply.Unknown = why.Unknown
	for _, m := range why.Missed {
		miss := Miss{
			Principal: m.Principal, Rule: m.Rule, Kind: m.Kind, Path: m.Path, From: m.From, To: m.To, Reason: m.Reason,
			Forward: frontierOf(m.Forward), Backward: frontierOf(m.Backward), Lapsed: m.Lapsed,
		}
		if m.Walk != nil {
			miss.Walk = new(walkOf(*m.Walk))
		}
		for _, r := range m.History {
			miss.History = append(miss.History, pip.HistoryEdge{Relationship: pip.Relationship(r.Relationship), At: r.At})
		}
		reply.Missed = append(reply.Missed, miss)
	}
	return reply
}

func frontierOf(f *ask.Frontier[pdp.Walk]) *Frontier {
	if f == nil {
		return nil
	}
	return &Frontier{Count: f.Count, Partial: f.Partial, Reached: f.Reached, Walk: walkOf(f.Walk), Needs: f.Needs}
}

func (x Explanation) writeWhyNot(text *strings.Builder) {
	for _, m := range x.Missed {
		fmt.Fprintf(text, "\nmissed %s (principals[%d]): %s\n", m.Principal, m.Rule, m.Reason)
		if m.Walk != nil {
			m.Walk.write(text, "  ", "")
		}
		for _, h := range m.History {
			if fmt.Fprintf(text, "  history: %s", h.Relationship); !h.At.IsZero() {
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
	if x.Outcome == pdp.Permit.String() {
		return
	}
	for i, s := range x.Unknown {
		if i == 0 {
			text.WriteString("\n")
		}
		if fmt.Fprintf(text, "%s is unknown: it is in no relationship", s.Entity); s.Suggestion != "" {
			fmt.Fprintf(text, "; did you mean %s?", s.Suggestion)
		}
		text.WriteString("\n")
	}
}

func writeFrontier(text *strings.Builder, lead string, f *Frontier) {
	if f == nil {
		return
	}
	needs := strings.Join(f.Needs, " or ")
	if f.Count == 0 {
		if fmt.Fprintf(text, "  %s %s it leads nowhere", lead, f.Walk.Start); needs != "" {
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
	if fmt.Fprintf(text, "\n    %s", f.Walk); needs != "" {
		fmt.Fprintf(text, ", and would go on by %s", needs)
	}
	text.WriteString("\n")
}

func (m Miss) draw(d *Diagram) {
	if m.Walk != nil {
		m.Walk.draw(d)
	}
	for _, f := range []*Frontier{m.Forward, m.Backward} {
		if f != nil {
			f.Walk.draw(d)
		}
	}
	for _, l := range m.Lapsed {
		d.AddEdge(pip.Relationship{From: l.From, Label: l.Label + ", but " + l.Reason, To: l.To}, false)
	}
}
