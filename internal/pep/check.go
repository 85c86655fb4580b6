package pep

import (
	"context"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/rego"
)

// Check decides an HTTP request. It cannot fail: whatever goes wrong is a denial.
func (e *Enforcer) Check(ctx context.Context, frontEnd observe.FrontEnd, r *inbound.Request) Verdict {
	event := observe.Event{FrontEnd: frontEnd, Method: r.Method, Path: loggedPath(r.Target), TraceParent: r.TraceParent}
	var x *extras
	e.Answer(ctx, &event, func(ctx context.Context, state *State) (err error) {
		event.Monitor = state.Monitor
		event.RequestID, _ = r.Header("x-request-id")
		if event.TraceParent == "" && e.Observer.Traces() {
			event.TraceParent, _ = r.Header("traceparent")
		}
		x, err = e.check(ctx, state, r, &event)
		return err
	})
	if x == nil {
		x = &extras{}
	}
	if event.Outcome.Passes() || event.Monitor {
		return allow(&event, x)
	}
	return deny(&event, x)
}

// loggedPath leaves out the parts of a target that can hold a password or a session.
func loggedPath(target string) string {
	if !strings.HasPrefix(target, "/") {
		return ""
	}
	if end := strings.IndexAny(target, "?;#"); end >= 0 {
		return target[:end]
	}
	return target
}

func (e *Enforcer) check(ctx context.Context, state *State, r *inbound.Request, event *observe.Event) (*extras, error) {
	match, found, err := state.Routes.Match(r)
	if !found {
		event.Outcome = observe.NoRoute
		return nil, err
	}
	if match.Public() {
		event.Outcome = observe.Public
		_, _, err := match.Resolve(nil)
		return nil, err
	}
	who, err := state.Subjects.Identify(ctx, r)
	if err != nil {
		return nil, err
	}
	event.Subject = who.Subject
	if event.Object, event.Action, err = match.Resolve(who.Claims); err != nil {
		return nil, err
	}

	request := pdp.Request{Subject: who.Subject, Object: event.Object, Action: event.Action, Relationships: who.Relationships, Policy: state.Policy}
	var x *extras
	if state.Rego != nil {
		x = &extras{}
		request.PostCheck = postCheck(state.Rego, r, match.Target(), who.Claims, x)
	}
	decision, err := e.Engine.Decide(ctx, request)
	event.SetDecision(decision, err)
	return x, err
}

func postCheck(check *rego.Check, r *inbound.Request, t inbound.Target, claims map[string]any, x *extras) pdp.PostCheck {
	input := rego.Input{Subject: claims, Context: make(map[string]any, len(r.Context)), More: func() map[string]any { return pluginInput(check, r, t) }}
	for key, value := range r.Context {
		input.Context[key] = value
	}
	var result any
	run := check.PostCheck(input, &result)
	return func(ctx context.Context, subject, object, action string, principals []string) (bool, error) {
		passed, err := run(ctx, subject, object, action, principals)
		if err == nil {
			*x, err = parseExtras(result)
		}
		return passed, err
	}
}
