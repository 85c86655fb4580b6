package eval

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A Breach is why a constraint denies.
type Breach struct {
	Constraint string             // as in Decision.DecidedBy
	History    store.Relationship // zero if history is not the reason
	Reason     string             // empty if the edge says it all
}

// checkConstraints returns the first breach, or nil if the request may go ahead.
func (v *Evaluation) checkConstraints(ctx context.Context) (*Breach, error) {
	for _, duty := range v.Plan.Duties {
		if breach := v.checkDuty(duty); breach != nil {
			return breach, nil
		}
	}
	for _, wall := range v.Policy.Walls {
		if err := v.Prepare(ctx); err != nil {
			return nil, err
		}
		// Each wall has a full budget. Otherwise its outcome would depend on whether the principals came from the cache.
		v.Matcher.Refill(v.Policy.Budget)
		breach, err := v.checkWall(wall)
		if err != nil {
			return nil, fmt.Errorf("checking %s: %w", wall.Name, err)
		}
		if breach != nil {
			return breach, nil
		}
	}
	return v.checkAnonymous(), nil
}

// A Duty is a separation of duty: a subject may perform only one of its actions on each object.
type Duty struct {
	Name    string // as in Decision.DecidedBy
	Object  Pattern
	Actions []string
	// Allowed has the key of allowed(action) for each of Actions.
	Allowed []graph.Key
}

// checkDuty looks for an earlier permit of another of the duty's actions. The same action may be repeated.
func (v *Evaluation) checkDuty(duty *Duty) *Breach {
	r := &v.Request
	if !duty.Object.Fits(r.Object) {
		return nil
	}
	subject, subjectKnown := v.View.Node(r.Subject)
	object, objectKnown := v.View.Node(r.Object)
	if !subjectKnown || !objectKnown {
		return nil // an entity that the graph does not know has no history
	}
	for i, action := range duty.Actions {
		if action == r.Action {
			continue
		}
		if v.View.HolderBits(subject, duty.Allowed[i], object) != 0 {
			label := v.View.Labels.Name(duty.Allowed[i])
			return &Breach{Constraint: duty.Name, History: store.Relationship{From: r.Subject, Label: label, To: r.Object}}
		}
	}
	return nil
}
