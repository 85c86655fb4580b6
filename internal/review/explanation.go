// Package review answers an auditor: why, who can, what changed and what if. It records nothing.
package review

import (
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// An Explanation is the reply of POST /v1/explain.
type Explanation struct {
	Subject    string   `json:"subject"`
	Action     string   `json:"action"`
	Object     string   `json:"object"`
	Outcome    string   `json:"outcome"`
	Principals []string `json:"principals"`
	Matches    []Match  `json:"matches"`

	DecidedBy string           `json:"decided_by,omitempty"`
	Reason    string           `json:"reason"`
	History   *pip.HistoryEdge `json:"history,omitempty"`

	Missed  []Miss         `json:"missed"`
	Unknown []ask.Stranger `json:"unknown,omitempty"`
	// Expired are the removals of expired relationships that a failed path would have followed.
	Expired []Change `json:"expired,omitempty"`
	// Since is set if the caller gave a time.
	Since  *Trail `json:"since,omitempty"`
	Digest string `json:"policy_digest,omitempty"`

	Cache           string `json:"cache"` // "hit" or "miss"
	EntitiesVisited int    `json:"entities_visited"`
	EdgesConsidered int    `json:"edges_considered"`
}

// A Match is a pdp.Match.
type Match struct {
	Principal string `json:"principal"`
	Rule      int    `json:"rule"`
	Walks     []Walk `json:"walks"`
}

// Explain puts what Engine.Explain returned into the API's form.
func Explain(request pdp.Request, x pdp.Explanation, err error) Explanation {
	reply := Explanation{
		Subject: request.Subject, Action: request.Action, Object: request.Object,
		Outcome: x.Outcome.String(), Principals: append([]string{}, x.Principals...), Matches: []Match{}, Missed: []Miss{},
		DecidedBy: x.DecidedBy, Reason: x.Reason, History: x.History,
		Cache: "miss", EntitiesVisited: x.EntitiesVisited, EdgesConsidered: x.EdgesConsidered,
	}
	if x.CacheHit {
		reply.Cache = "hit"
	}
	if err != nil {
		reply.Reason = err.Error()
	}
	for _, m := range x.Matches {
		match := Match{Principal: m.Principal, Rule: m.Rule}
		for _, w := range m.Walks {
			match.Walks = append(match.Walks, walkOf(w))
		}
		reply.Matches = append(reply.Matches, match)
	}
	return reply
}

// Text is the explanation for a terminal.
func (x Explanation) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s %s %s\n", x.Outcome, x.Subject, x.Action, x.Object)
	for _, m := range x.Matches {
		fmt.Fprintf(&text, "\nprincipal %s (principals[%d])\n", m.Principal, m.Rule)
		for _, w := range m.Walks {
			w.write(&text, "  ", "")
		}
	}
	if x.DecidedBy == "" {
		fmt.Fprintf(&text, "\n%s\n", x.Reason)
	} else {
		fmt.Fprintf(&text, "\ndecided by %s: %s\n", x.DecidedBy, x.Reason)
	}
	if x.History != nil && !x.History.At.IsZero() {
		fmt.Fprintf(&text, "history: %s, since %s\n", x.History.Relationship, x.History.At.Format(time.RFC3339))
	}
	x.writeWhyNot(&text)
	fmt.Fprintf(&text, "cache %s; %d entities visited, %d edges considered\n", x.Cache, x.EntitiesVisited, x.EdgesConsidered)
	return text.String()
}

// Diagram draws the walks, and the history edge behind a constraint.
func (x Explanation) Diagram() *Diagram {
	d := &Diagram{}
	d.AddNode(x.Subject)
	d.AddNode(x.Object)
	for _, m := range x.Matches {
		for _, w := range m.Walks {
			w.draw(d)
		}
	}
	for _, m := range x.Missed {
		m.draw(d)
	}
	if x.History != nil {
		d.AddEdge(x.History.Relationship, false)
	}
	return d
}
