package pep

import (
	"context"
	"errors"
	"sync"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/rego"
)

// decide puts a route's question to the engine, and notes the answer in x.
func (e *Enforcer) decide(ctx context.Context, state *State, x *exchange, who identity.Identity, q route.Question, t inbound.Target) error {
	first := pdp.Request{Subject: who.Subject, Object: q.Object, Action: q.Action, Relationships: who.Relationships, Params: q.Params, Policy: state.Policy}
	if f := x.followup; f != nil && f.route.Filter != nil {
		f.list = &listing{check: first, request: x.request, target: t, claims: who.Claims, fresh: q.Fresh}
	}
	var post *postChecks
	if state.Rego != nil {
		post = newPostChecks(state.Rego, x.request, t, who.Claims, 1+len(q.Also))
		first.PostCheck = post.of(0)
	}
	if len(q.Also) == 0 && len(q.Require) == 0 && !q.Fresh && !who.Anonymous && x.unsettled() == nil {
		decision, err := e.Engine.Decide(ctx, first)
		if x.event.SetDecision(decision, err); post != nil {
			x.rego = post.results[0]
		}
		return err
	}

	checks := append(make([]pdp.Request, 0, 1+len(q.Also)), first)
	for i, also := range q.Also {
		next := first
		if next.Object, next.Action = also.Object, also.Action; post != nil {
			next.PostCheck = post.of(1 + i)
		}
		checks = append(checks, next)
	}
	if len(checks) > 1 {
		for _, c := range checks {
			x.event.Checks = append(x.event.Checks, observe.Check{Object: c.Object, Action: c.Action})
		}
	}
	decisions, err := e.Engine.DecideAll(ctx, checks, ask.Manner{Anonymous: who.Anonymous, Require: q.Require, Unsettled: x.unsettled(), Fresh: q.Fresh})
	if err != nil {
		return err
	}
	last := len(decisions) - 1
	if last < 0 || decisions[last].Outcome == pdp.Permit && len(decisions) < len(checks) {
		return errors.New("a check was left undecided")
	}
	if x.event.SetDecisions(decisions); post != nil {
		if x.rego = post.results[last]; decisions[last].Outcome == pdp.Permit {
			x.rego = mergeExtras(post.results)
		}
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

func newPostChecks(check *rego.Check, r *inbound.Request, t inbound.Target, claims map[string]any, count int) *postChecks {
	input := rego.Input{Subject: claims, Context: make(map[string]any, len(r.Context)), More: func() map[string]any { return pluginInput(check, r, t) }}
	if count > 1 {
		input.More = sync.OnceValue(input.More)
	}
	for key, value := range r.Context {
		input.Context[key] = value
	}
	return &postChecks{check: check, request: r, input: input, results: make([]extras, count)}
}

func (p *postChecks) of(index int) pdp.PostCheck {
	var result any
	run := p.check.PostCheck(p.input, &result)
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		passed, err := run(ctx, subject, object, action, principals)
		if err == nil {
			p.results[index], err = parseExtras(result)
		}
		if err == nil && passed {
			err = checkForgery(p.request, p.results[index].headerNames())
		}
		return passed, err
	}
}
