package api

import (
	"cmp"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/schema"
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
	ID         *string        `json:"id"` // nil if left out; an empty one never falls back to a default
	Properties map[string]any `json:"properties,omitempty"`
}

type action struct {
	Name       string         `json:"name"`
	Properties map[string]any `json:"properties,omitempty"`
}

// checkType is for the end that a search looks for. A colon in a type would shift where the id starts.
func (e *entity) checkType(field string) error {
	if e == nil || e.Type == "" {
		return badRequest("%s, with its type, is required", field)
	}
	if strings.Contains(e.Type, ":") {
		return badRequest("%s.type must not hold a colon", field)
	}
	return nil
}

func (e *entity) check(field string) error {
	if err := e.checkType(field); err != nil {
		return err
	}
	if e.ID == nil {
		return badRequest("%s.id is required", field)
	}
	if err := schema.CheckID(*e.ID); err != nil {
		return badRequest("%s.id: %v", field, err)
	}
	return nil
}

func (e *entity) name() string { return e.Type + ":" + *e.ID }

func (a *action) check() error {
	if a == nil || a.Name == "" {
		return badRequest("action, with its name, is required")
	}
	if err := schema.CheckAction(a.Name); err != nil {
		return badRequest("action.name: %v", err)
	}
	return nil
}

// withDefaults replaces each part whole, but for a type, id or name that the item leaves out.
func (q question) withDefaults(defaults question) question {
	entityOr := func(own, fallback *entity) *entity {
		if own == nil || fallback == nil {
			return cmp.Or(own, fallback)
		}
		return &entity{cmp.Or(own.Type, fallback.Type), cmp.Or(own.ID, fallback.ID), own.Properties}
	}
	q.Subject, q.Resource = entityOr(q.Subject, defaults.Subject), entityOr(q.Resource, defaults.Resource)
	if q.Action != nil && defaults.Action != nil {
		q.Action = &action{cmp.Or(q.Action.Name, defaults.Action.Name), q.Action.Properties}
	}
	if q.Action = cmp.Or(q.Action, defaults.Action); q.Context == nil {
		q.Context = defaults.Context
	}
	return q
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
	dryRun      bool
	minRevision uint64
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
