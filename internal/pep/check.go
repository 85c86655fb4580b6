package pep

import (
	"context"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/pdp"
)

// An exchange is one HTTP request on its way to a verdict.
type exchange struct {
	request *inbound.Request
	event   observe.Event // by value, which keeps it off the heap
	// stated, if set, is taken for the sender, and no credential is read.
	stated      *identity.Identity
	isRehearsal bool
	findings
}

// findings are what a verdict needs beside the event. They start afresh if a reload comes between.
type findings struct {
	denials         Denials
	hide, anonymous bool
	wantsMetadata   bool
	rego            extras
	answering       *route.Answering // nil without a route
	followup        *Followup
}

// Check decides an HTTP request. It cannot fail: whatever goes wrong is a denial.
func (e *Enforcer) Check(ctx context.Context, frontEnd observe.FrontEnd, r *inbound.Request) Verdict {
	return e.conclude(ctx, &exchange{request: r, event: observe.Event{FrontEnd: frontEnd}})
}

// Rehearse is Check for a scenario, which states who sends the request, if anyone, and wants the reasons too.
func (e *Enforcer) Rehearse(ctx context.Context, r *inbound.Request, who *identity.Identity) (Verdict, *observe.Event) {
	x := &exchange{request: r, event: observe.Event{FrontEnd: observe.Proxy}, stated: who, isRehearsal: true}
	return e.conclude(ctx, x), &x.event
}

func (e *Enforcer) conclude(ctx context.Context, x *exchange) Verdict {
	r, event := x.request, &x.event
	x.describeRequest(e.Observer)
	e.Answer(ctx, event, func(ctx context.Context, state *State) error {
		event.Monitor = state.Monitor
		err := e.check(ctx, state, x)
		if err != nil && r.Claim.Refused() {
			return inbound.ErrNoRoom // a body that we could not take in is not the client's fault
		}
		if err == nil && x.followup != nil {
			x.followup.narrow(ctx, x)
		}
		return err
	})
	if x.wantsMetadata {
		return x.denials.metadata.verdict()
	}
	e.warnOfIgnored(x)
	if event.Outcome.Passes() || event.Monitor {
		return e.letThrough(ctx, x)
	}
	return x.refusal()
}

// describeRequest gives the event what a log line says of the request itself.
func (x *exchange) describeRequest(observer *observe.Observer) {
	r, event := x.request, &x.event
	event.Method = r.Method
	event.Path = loggedPath(r.Target)
	event.RequestID, _ = r.Header("x-request-id")
	event.TraceParent = r.TraceParent
	if event.TraceParent == "" && observer.Traces() {
		event.TraceParent, _ = r.Header("traceparent")
	}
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

// check leaves the outcome in x.event, unless it returns an error.
func (e *Enforcer) check(ctx context.Context, state *State, x *exchange) error {
	r, event := x.request, &x.event
	x.findings = findings{denials: state.Denials}
	r.Trusted = state.Trusted[event.FrontEnd]
	if err := checkForgery(r, identityHeaders[:]); err != nil {
		event.Monitor = false // the backend may believe these headers even while nothing else is enforced
		return err
	}
	if x.denials.metadata.isAskedFor(r, event.FrontEnd) {
		x.wantsMetadata = true
		event.Outcome = observe.Public
		return nil
	}
	if r.Fault != nil {
		return r.Fault
	}

	match, found, err := state.Routes.Match(r)
	x.denials.call, x.denials.request = match.Call(), r
	if !found {
		event.Outcome = observe.NoRoute
		return err
	}
	if match.Public() {
		event.Outcome = observe.Public
		_, err := match.Resolve(identity.Identity{})
		return err
	}
	if match.Chosen() {
		x.setRoute(match.Answering())
	} else {
		r.Need = match.MostNeeded(event.Monitor) // Envoy must be told before it sends the body
	}

	who, err := x.identify(ctx, state)
	if err != nil {
		return err
	}
	event.Subject = who.Subject
	x.anonymous = who.Anonymous
	if !match.Chosen() {
		found, err := match.Choose(who)
		event.Operation = match.Call().Operation()
		if !found {
			event.Outcome = unrouted(&match)
			return err
		}
		x.setRoute(match.Answering())
	}
	x.hide = match.Hides()

	question, err := match.Resolve(who)
	if err != nil {
		return err
	}
	event.Object = question.Object
	event.Action = question.Action
	if who.Anonymous && x.answering.UsesSubject {
		// Anyone can be the anonymous subject, so everyone would share an effect in its name.
		event.SetDecision(pdp.Decision{Outcome: pdp.Deny, DecidedBy: x.answering.Field + ".on_success"}, nil)
		return nil
	}
	if err := e.planFollowup(state, x, &match, &question); err != nil {
		return err
	}
	return e.decide(ctx, state, x, who, question, match.Target())
}

func unrouted(match *route.Match) observe.Outcome {
	if match.IsHousekeeping() {
		return observe.Housekeeping
	}
	return observe.NoRoute
}

func (x *exchange) identify(ctx context.Context, state *State) (identity.Identity, error) {
	if x.stated != nil {
		return *x.stated, nil
	}
	return state.Subjects.Identify(ctx, x.request)
}
