package pep

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/settle"
)

// An Ending is what an operator says of an unsettled request.
type Ending uint8

// The endings.
const (
	// Dropped changes nothing, so the history stays.
	Dropped Ending = iota
	// Rejected says that the backend did nothing. It withdraws the history, if the route had withdraw_on.
	Rejected
	// Succeeded applies the effects.
	Succeeded
)

// ReadPlan returns the plan in a request's note.
func ReadPlan(u *settle.Unsettled) (plan Plan, err error) {
	if err := json.Unmarshal(u.Plan, &plan); err != nil {
		return Plan{}, fmt.Errorf("%w: the request's plan cannot be read, so it can only be dropped: %w", settle.ErrConflict, err)
	}
	return plan, nil
}

// Settle ends an unsettled request by hand, and reports whether its permit was withdrawn.
func (e *Enforcer) Settle(ctx context.Context, id string, ending Ending) (withdrawn bool, err error) {
	if _, waiting := e.awaited.Load(id); waiting {
		return false, fmt.Errorf("%w: the request is still in flight, and its client is waiting for the answer", settle.ErrConflict)
	}
	u, err := e.graph.FindUnsettled(ctx, id)
	if err != nil {
		return false, err
	}
	s, err := settlementByHand(u, ending)
	if err != nil {
		return false, err
	}
	return s.Withdraw, e.write(ctx, s, u.Subject, id)
}

func settlementByHand(u *settle.Unsettled, ending Ending) (settle.Settlement, error) {
	if ending == Dropped {
		return settle.Settlement{ID: u.ID}, nil
	}
	plan, err := ReadPlan(u)
	if err != nil {
		return settle.Settlement{}, err
	}
	if ending == Rejected {
		return settle.Settlement{ID: u.ID, Withdraw: plan.Withdrawable}, nil
	}
	if len(plan.Missing) > 0 {
		const advice = "write the relationships yourself, and drop the entry"
		return settle.Settlement{}, fmt.Errorf("%w: the effects lack %s; %s", settle.ErrConflict, strings.Join(plan.Missing, ", "), advice)
	}
	return settle.Settlement{ID: u.ID, Effects: plan.Effects, Late: true}, nil
}
