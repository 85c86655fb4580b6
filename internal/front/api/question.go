package api

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/rppm/rppm/rego"
)

// A question is AuthZEN's subject, action, resource and context.
type question struct {
	Subject  *entity        `json:"subject"`
	Action   *action        `json:"action"`
	Resource *entity        `json:"resource"`
	Context  map[string]any `json:"context"`
}

type entity struct {
	Type       string         `json:"type"`
	ID         string         `json:"id"`
	Properties map[string]any `json:"properties,omitempty"`
}

type action struct {
	Name       string         `json:"name"`
	Properties map[string]any `json:"properties,omitempty"`
}

// The checks refuse only what AuthZEN calls malformed. It takes any string as a type, an id or
// a name, so one that no model could hold is a fair question, and the engine finds it not applicable.

// checkType is for the end that a search looks for.
func (e *entity) checkType(field string) error {
	if e == nil || e.Type == "" {
		return badRequest("%s, with its type, is required", field)
	}
	return nil
}

func (e *entity) check(field string) error {
	if err := e.checkType(field); err != nil {
		return err
	}
	if e.ID == "" {
		return badRequest("%s.id is required", field)
	}
	return nil
}

// typ escapes a colon, which would shift where the id starts. No type in a model holds a percent sign.
func (e *entity) typ() string { return strings.ReplaceAll(e.Type, ":", "%3A") }

func (e *entity) name() string { return e.typ() + ":" + e.ID }

func (a *action) check() error {
	if a == nil || a.Name == "" {
		return badRequest("action, with its name, is required")
	}
	return nil
}

// batchItem reads one of a batch's evaluations. Each part that it gives replaces the default whole.
// A null is no omission: it is what a caller's failed look-up leaves, and the default may be another's.
func batchItem(text json.RawMessage, defaults question) (q question, err error) {
	var given *struct{ Subject, Action, Resource json.RawMessage }
	if json.Unmarshal(text, &given) != nil || given == nil {
		return q, badRequest("each of the evaluations must be a JSON object")
	}
	if err := decode(text, &q, false); err != nil {
		return q, err
	}
	if given.Subject == nil {
		q.Subject = defaults.Subject
	}
	if given.Action == nil {
		q.Action = defaults.Action
	}
	if given.Resource == nil {
		q.Resource = defaults.Resource
	}
	if q.Context == nil {
		q.Context = defaults.Context
	}
	return q, nil
}

func (q question) regoInput() rego.Input {
	input := rego.Input{Subject: q.Subject.Properties, Resource: q.Resource.Properties, Context: q.Context}
	if q.Action != nil {
		input.Action = q.Action.Properties
	}
	return input
}

// controls are our own keys in a context.
type controls struct {
	dryRun, fresh bool
	minRevision   uint64
}

// and keeps what a batch's context asked for even in an item that has a context of its own.
func (c controls) and(context map[string]any) (controls, error) {
	if value := context["dry_run"]; value != nil {
		dryRun, isBool := value.(bool)
		if !isBool {
			return c, badRequest("context.dry_run must be true or false")
		}
		c.dryRun = c.dryRun || dryRun
	}
	ours, _ := context["rppm"].(map[string]any)
	if value := ours["fresh"]; value != nil {
		fresh, isBool := value.(bool)
		if !isBool {
			return c, badRequest("context.rppm.fresh must be true or false")
		}
		c.fresh = c.fresh || fresh
	}
	if value := context["min_revision"]; value != nil {
		number, _ := value.(json.Number)
		revision, err := strconv.ParseUint(number.String(), 10, 64)
		if err != nil {
			return c, badRequest("context.min_revision must be a revision that a write returned")
		}
		c.minRevision = max(c.minRevision, revision)
	}
	return c, nil
}

// await returns once the graph is as recent as the controls ask.
func (s *server) await(ctx context.Context, c controls) error {
	if err := s.graph.WaitFor(ctx, c.minRevision); err != nil || !c.fresh {
		return err
	}
	return s.graph.System().CatchUp(ctx, true)
}
