package pep

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/pdp"
)

// An asker is what the checks that follow a route's own decision take from its request.
type asker struct {
	who    identity.Identity
	params map[string]any
	fresh  bool
	target inbound.Target
}

// dryRun returns a request that records nothing, and lacks only an object and an action.
func (f *Followup) dryRun(state *State) pdp.Request {
	a := &f.asker
	request := pdp.Request{Subject: a.who.Subject, Relationships: a.who.Relationships, Params: a.params, Policy: state.Policy, DryRun: true}
	if state.Rego != nil {
		post := newPostChecks(state.Rego, f.request, f.call, a.target, a.who.Claims, 1)
		post.shareInput()
		request.PostCheck = post.of(0)
	}
	return request
}

// withDryRun has do make its checks within the time limit, and all under one configuration: the one now in force.
// After a reload, do starts again.
func (f *Followup) withDryRun(ctx context.Context, do func(context.Context, pdp.Request) error) error {
	e := f.enforcer
	ctx, cancel := context.WithTimeout(ctx, e.State().Timeout)
	defer cancel()
	if f.asker.fresh {
		if err := e.graph.CatchUp(ctx, true); err != nil {
			return err
		}
	}
	return e.WithState(func(state *State) error { return do(ctx, f.dryRun(state)) })
}

// permits makes one of those checks. An error names the object.
func (f *Followup) permits(ctx context.Context, request pdp.Request) (bool, error) {
	decision, err := f.enforcer.Engine.Decide(ctx, request)
	if err != nil {
		return false, fmt.Errorf("%s: %w", request.Object, err)
	}
	return decision.Outcome == pdp.Permit, nil
}
