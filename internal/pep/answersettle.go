package pep

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// An Ending is what an operator says of an unsettled request.
type Ending uint8

// The endings.
const (
	Dropped Ending = iota
	Failed
	Succeeded
)

// ReadPlan returns the plan in a request's note.
func ReadPlan(u *graph.Unsettled) (plan Plan, err error) {
	if err := json.Unmarshal(u.Plan, &plan); err != nil {
		return Plan{}, fmt.Errorf("%w: the request's plan cannot be read, so it can only be dropped: %w", graph.ErrConflict, err)
	}
	return plan, nil
}

// FindUnsettled also finds a request that another sidecar has only just noted.
func (e *Enforcer) FindUnsettled(ctx context.Context, id string) (*graph.Unsettled, error) {
	view, err := e.Engine.System().Current(ctx)
	if err != nil {
		return nil, err
	}
	if u := view.Unsettled(id); u != nil {
		return u, nil
	}
	return nil, graph.ErrSettled
}

// Settle ends an unsettled request by hand, and reports whether its permit was withdrawn.
func (e *Enforcer) Settle(ctx context.Context, id string, ending Ending) (withdrawn bool, err error) {
	if _, waiting := e.awaited.Load(id); waiting {
		return false, fmt.Errorf("%w: the request is still in flight, and its client is waiting for the answer", graph.ErrConflict)
	}
	u, err := e.FindUnsettled(ctx, id)
	if err != nil {
		return false, err
	}
	s := graph.Settlement{ID: id}
	if ending != Dropped {
		plan, err := ReadPlan(u)
		switch {
		case err != nil:
			return false, err
		case ending == Failed:
			s.Withdraw = plan.Withdrawable
		case len(plan.Missing) > 0:
			return false, fmt.Errorf("%w: the effects lack %s; write the relationships yourself, and drop the entry", graph.ErrConflict, strings.Join(plan.Missing, ", "))
		default:
			s.Effects, s.Late = plan.Effects, true
		}
	}
	held, err := e.Engine.System().Settle(store.WithAuthor(ctx, strings.TrimSpace(u.Subject+" "+id)), s)
	if held != "" {
		e.log.Warn("a relationship that a route removes is still in force", "decision_id", id, "reason", held)
	}
	return s.Withdraw, err
}
