package pep

import (
	"context"
	"sync"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/rego"
)

// decide puts a route's question to the engine, and notes the decision in x.
func (e *Enforcer) decide(ctx context.Context, state *State, x *exchange, who identity.Identity, q route.Question, t inbound.Target) error {
	first := pdp.Request{
		Subject: who.Subject, Object: q.Object, Action: q.Action,
		Relationships: who.Relationships, Params: q.Params, Policy: state.Policy,
	}
	if f := x.followup; f != nil {
		f.asker = asker{who: who, params: q.Params, fresh: q.Fresh, target: t}
	}
	for _, again := range q.Repeated {
		// The service may act once for each element. If history can refuse a second time, it must get to.
		if readsHistory(state.Policy, schema.Allowed, again.Action) {
			q.Also = append(q.Also, again)
		}
	}
	var post *postChecks
	if state.Rego != nil {
		post = newPostChecks(state.Rego, x.request, x.denials.call, t, who.Claims, 1+len(q.Also))
	}
	options := eval.Options{Anonymous: who.Anonymous, Require: q.Require, Unsettled: x.unsettled(), Fresh: q.Fresh}
	plain := !options.Anonymous && len(options.Require) == 0 && options.Unsettled == nil && !options.Fresh
	if plain && len(q.Also) == 0 {
		return e.decideOne(ctx, x, first, post)
	}
	checks := append(make([]pdp.Request, 0, 1+len(q.Also)), first)
	for _, also := range q.Also {
		check := first
		check.Object = also.Object
		check.Action = also.Action
		checks = append(checks, check)
	}
	return e.decideAll(ctx, x, checks, options, post)
}

// decideOne is decideAll for the usual request, which it spares some allocations.
func (e *Enforcer) decideOne(ctx context.Context, x *exchange, check pdp.Request, post *postChecks) error {
	if post != nil {
		check.PostCheck = post.of(0)
	}
	decision, err := e.Engine.Decide(ctx, check)
	x.event.SetDecision(decision, err)
	if post != nil {
		x.rego = post.results[0]
	}
	return err
}

// decideAll makes one decision of the checks. post is nil without Rego.
func (e *Enforcer) decideAll(ctx context.Context, x *exchange, checks []pdp.Request, options eval.Options, post *postChecks) error {
	if len(checks) > 1 {
		x.event.Checks = make([]observe.Check, len(checks))
	}
	for i := range checks {
		if len(checks) > 1 {
			x.event.Checks[i] = observe.Check{Object: checks[i].Object, Action: checks[i].Action}
		}
		if post != nil {
			checks[i].PostCheck = post.of(i)
		}
	}
	decisions, err := e.Engine.DecideWith(ctx, checks, options)
	if err != nil {
		return err
	}
	// The engine stops at the first check that is not a permit, so the last decision is that of the whole.
	last := len(decisions) - 1
	permitted := decisions[last].Outcome == pdp.Permit
	x.event.SetDecisions(decisions)
	switch {
	case post != nil && permitted:
		x.rego = mergeExtras(post.results)
	case post != nil:
		x.rego = post.results[last]
	}
	return nil
}

// postChecks asks Rego about each check of one request, and builds the input that they share only once.
type postChecks struct {
	check   *rego.Check
	request *inbound.Request
	input   rego.Input
	results []extras
}

func newPostChecks(check *rego.Check, r *inbound.Request, call protocol.Call, t inbound.Target, claims map[string]any, count int) *postChecks {
	p := &postChecks{check: check, request: r, results: make([]extras, count)}
	p.input = rego.Input{
		Subject: claims,
		Context: make(map[string]any, len(r.Context)),
		More:    func() map[string]any { return pluginInput(check, r, call, t) },
	}
	for key, value := range r.Context {
		p.input.Context[key] = value
	}
	if count > 1 {
		p.shareInput()
	}
	return p
}

// shareInput has the input built once, however often Rego is asked.
func (p *postChecks) shareInput() { p.input.More = sync.OnceValue(p.input.More) }

// of returns the post-check of one check. It runs before the decision is recorded, so an error from it leaves no history.
func (p *postChecks) of(index int) pdp.PostCheck {
	var result any
	run := p.check.PostCheck(p.input, &result)
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		passed, err := run(ctx, subject, object, action, principals)
		if err != nil {
			return false, err
		}
		if p.request.Claim.Refused() {
			return false, inbound.ErrNoRoom // Rego has judged a body that we cut short
		}
		p.results[index], err = parseExtras(result)
		if err != nil || !passed {
			return false, err
		}
		return true, checkForgery(p.request, p.results[index].headerNames())
	}
}
