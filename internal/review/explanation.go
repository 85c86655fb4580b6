// Package review answers an auditor: why, who can, what changed and what if. It records nothing.
package review

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/pip"
)

// An Explanation is the reply of POST /v1/explain.
type Explanation struct {
	Subject    string          `json:"subject"`
	Action     string          `json:"action"`
	Object     string          `json:"object"`
	Outcome    string          `json:"outcome"`
	Principals []string        `json:"principals"`
	Matches    []explain.Match `json:"matches"`

	DecidedBy string           `json:"decided_by,omitempty"`
	Reason    string           `json:"reason"`
	History   *pip.HistoryEdge `json:"history,omitempty"`

	Missed  []explain.Miss          `json:"missed"`
	Unknown []explain.UnknownEntity `json:"unknown,omitempty"`
	// Expired are the removals of expired relationships that a failed path would have followed.
	Expired []Change `json:"expired,omitempty"`
	// Since is set if the caller gave a time.
	Since  *Trail `json:"since,omitempty"`
	Digest string `json:"policy_digest,omitempty"`

	Cache           string `json:"cache"` // "hit" or "miss"
	EntitiesVisited int    `json:"entities_visited"`
	EdgesConsidered int    `json:"edges_considered"`
}

// Explain says why a running graph's policy decides a request as it does. With an error,
// the explanation is that of an indeterminate outcome.
func Explain(ctx context.Context, system graph.System, request eval.Request) (Explanation, error) {
	x, err := explain.Request(ctx, system, request, explain.Full)
	reply := Explanation{
		Subject: request.Subject, Action: request.Action, Object: request.Object, Outcome: x.Outcome.String(),
		// In JSON these three are lists even when they are empty.
		Principals: append([]string{}, x.Principals...),
		Matches:    append([]explain.Match{}, x.Matches...),
		Missed:     append([]explain.Miss{}, x.Missed...),

		DecidedBy: x.DecidedBy, Reason: x.Reason, History: x.History, Unknown: x.Unknown,
		Cache: "miss", EntitiesVisited: x.EntitiesVisited, EdgesConsidered: x.EdgesConsidered,
	}
	if x.CacheHit {
		reply.Cache = "hit"
	}
	if err != nil {
		reply.Reason = err.Error()
	}
	return reply, err
}

// Text is the explanation for a terminal.
func (x Explanation) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "%s: %s %s %s\n", x.Outcome, x.Subject, x.Action, x.Object)
	for _, m := range x.Matches {
		fmt.Fprintf(&text, "\nprincipal %s (principals[%d])\n", m.Principal, m.Rule)
		for _, w := range m.Walks {
			writeWalk(&text, w, "  ", "")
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
			d.addWalk(w)
		}
	}
	for _, m := range x.Missed {
		d.addMiss(m)
	}
	if x.History != nil {
		d.AddEdge(x.History.Relationship, false)
	}
	return d
}
