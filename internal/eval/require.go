package eval

import (
	"context"
	"fmt"
)

// Require denies a permit unless every requirement is met. It releases the searcher afterwards.
func (v *Evaluation) Require(ctx context.Context, requirements []Requirement) error {
	if v.Outcome != Permit {
		return nil
	}
	defer v.Release()
	for _, r := range requirements {
		met, err := v.meets(ctx, r)
		if err != nil {
			return err
		}
		if !met {
			v.Deny(r.Name)
			return nil
		}
	}
	return nil
}

func (v *Evaluation) meets(ctx context.Context, r Requirement) (bool, error) {
	program := v.Policy.Required[r.Path]
	if program == nil {
		return false, fmt.Errorf("%s: the policy was not given the path %q", r.Name, r.Path)
	}
	if err := v.Prepare(ctx); err != nil {
		return false, err
	}
	m := &v.Matcher
	m.Refill(v.Policy.Budget)
	met, err := m.Connects(program, m.Node(r.From), m.Node(r.To))
	if err != nil {
		return false, fmt.Errorf("checking %s: %w", r.Name, err)
	}
	return met, nil
}
