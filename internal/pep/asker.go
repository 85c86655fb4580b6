package pep

import (
	"context"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/pdp"
)

// An asker is what the checks that follow a route's own decision take from its request.
type asker struct {
	who     identity.Identity
	params  map[string]any
	fresh   bool
	request *inbound.Request
	call    protocol.Call
	target  inbound.Target
}

// dryRun returns a request that records nothing, and lacks only an object and an action.
func (a *asker) dryRun(state *State) pdp.Request {
	request := pdp.Request{Subject: a.who.Subject, Relationships: a.who.Relationships, Params: a.params, Policy: state.Policy, DryRun: true}
	if state.Rego != nil {
		post := newPostChecks(state.Rego, a.request, a.call, a.target, a.who.Claims, 1)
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
	return e.WithState(func(state *State) error { return do(ctx, f.asker.dryRun(state)) })
}
