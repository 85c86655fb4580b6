package pep

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
)

// A Plan goes into the note of an unsettled request. It holds all that settling
// takes, since by then the route may have changed, and another sidecar may be asked.
type Plan struct {
	Withdrawable bool          `json:"withdrawable"`
	Effects      graph.Effects `json:"effects"`
	// Missing names the values that the effects still lack.
	Missing []string `json:"missing,omitempty"`
}

// retryHeaders let a client that Envoy trusts have a request sent twice, of which only the last answer would show.
var retryHeaders = [...]string{"x-envoy-retry-on", "x-envoy-retry-grpc-on", "x-envoy-hedge-on-per-try-timeout"}

// readsSuccess reports whether the policy reads succeeded(action), without spelling that label.
func readsSuccess(policy *pdp.Policy, action string) bool {
	return slices.ContainsFunc(policy.Reads(), func(label string) bool {
		rest, found := strings.CutPrefix(label, schema.Succeeded+"(")
		return found && (rest[:len(rest)-1] == action || rest == schema.Any+")")
	})
}

// foresee comes as soon as the route is known, before anything can have read the request's body.
func (x *exchange) foresee(a *route.Answering) {
	x.answering, x.request.Sight = a, a.Sight(x.event.Monitor)
	if a.Own != 0 {
		x.event.Monitor = false // the backend has no such route, so there is nothing to let a request through to
	}
}

// expect works out, before the decision, what is to happen after it. It sets x.followup if anything is.
func (e *Enforcer) expect(state *State, x *exchange, match *route.Match, q *route.Question) error {
	a, r := x.answering, x.request
	writes := a.OnSuccess || len(a.Withdraw) > 0 || readsSuccess(state.Policy, q.Action) ||
		slices.ContainsFunc(q.Also, func(c route.Check) bool { return readsSuccess(state.Policy, c.Action) })
	if !writes && a.Filter == nil && a.Own == 0 {
		return nil
	}
	if r.Reach < inbound.Reply || r.Reach < inbound.Follow && a.Own == 0 {
		err := fmt.Errorf("%s needs the answer, which this front end cannot see: %s", a.Field, cmp.Or(r.ReachLimit, "use proxy, or Envoy's ext_proc filter"))
		if _, warned := e.warned.LoadOrStore(state.Digest+err.Error(), true); !warned {
			e.log.Error("a route cannot be served; this is logged only once", "error", err, "decision_id", x.event.ID)
		}
		return err
	}
	if _, upgrades := r.Header("upgrade"); upgrades > 0 && a.Filter != nil {
		return inbound.Refuse("the answer of this route is filtered, so it cannot be upgraded")
	}
	for _, name := range retryHeaders {
		if _, count := r.Header(name); count > 0 && writes {
			return inbound.Refuse("header %s could have the request sent twice", name)
		}
	}
	pending, err := match.Prepare(q)
	if err != nil {
		return err
	}
	f := e.newFollowup(x)
	x.followup, f.pending, f.plan.Effects, f.plan.Missing = f, pending, pending.Planned, pending.Missing
	if !writes {
		return nil
	}
	for _, c := range append([]route.Check{q.Check}, q.Also...) {
		f.plan.Effects.Succeeded = append(f.plan.Effects.Succeeded, graph.Pattern{From: f.subject, Label: schema.HistoryLabel(schema.Succeeded, c.Action), To: c.Object})
	}
	// What the sidecar adds by itself is noted too. That has the permit decided in a commit, so a
	// relationship that lasts never comes of a stale view, nor joins an entity that is forgotten in between.
	if adds := f.plan.Effects.AddsTo(); a.Own == 0 || len(adds) > 0 {
		f.plan.Withdrawable = len(a.Withdraw) > 0
		f.note = &ask.Unsettled{ID: f.id, Withdrawable: f.plan.Withdrawable, Adds: adds}
		f.note.Plan, err = json.Marshal(f.plan)
	}
	return err
}

func (e *Enforcer) newFollowup(x *exchange) *Followup {
	return &Followup{
		enforcer: e, route: x.answering, id: x.event.ID, method: x.request.Method, monitor: x.event.Monitor, denials: x.denials,
		subject: x.event.Subject, object: x.event.Object, action: x.event.Action,
	}
}

// unsettled returns what the decision is to note in the store, if anything.
func (x *exchange) unsettled() *ask.Unsettled {
	if x.followup == nil {
		return nil
	}
	return x.followup.note
}

// refuseAnonymous denies the anonymous subject an effect in its name, which everyone would then share.
func (x *exchange) refuseAnonymous() bool {
	if !x.anonymous || !x.answering.UsesSubject {
		return false
	}
	x.event.SetDecision(pdp.Decision{Outcome: pdp.Deny, DecidedBy: x.answering.Field + ".on_success"}, nil)
	return true
}

// follow completes a verdict that lets a request through.
func (e *Enforcer) follow(ctx context.Context, x *exchange, v Verdict) Verdict {
	f := x.followup
	switch permitted := x.event.Outcome == observe.Outcome(pdp.Permit); {
	case permitted && f != nil && f.route.Own != 0:
		return f.answerItself(ctx, x.rego.responseHeaders)
	case permitted && f != nil:
		if f.note != nil {
			e.awaited.Store(f.id, true)
		}
	case x.answering == nil || !x.answering.HasEffects() || x.request.Reach < inbound.Follow:
		return v
	default: // only monitor mode lets it through
		if f == nil {
			f = e.newFollowup(x)
			f.plan.Missing = []string{"the request's values"}
		}
		f.refused, f.note, f.plan.Effects.Succeeded, f.plan.Withdrawable = true, nil, nil, false
	}
	v.Followup = f
	f.shapeRequest(&v)
	return v
}

// shapeRequest keeps the backend from giving an answer that could not be read, or only a part of one.
func (f *Followup) shapeRequest(v *Verdict) {
	if f.Sight() == inbound.NoBody {
		return
	}
	const encoding = "accept-encoding"
	v.Headers = append(slices.DeleteFunc(v.Headers, func(h inbound.Header) bool { return h.Name == encoding }), inbound.Header{Name: encoding, Value: "identity"})
	if f.Sight() < inbound.WholeBody {
		return
	}
	if v.Remove = append(slices.Clip(v.Remove), "range", "if-range"); f.method == http.MethodGet || f.method == http.MethodHead {
		v.Remove = append(v.Remove, "if-none-match", "if-modified-since", "if-match", "if-unmodified-since")
	}
}

func (f *Followup) answerItself(ctx context.Context, headers []inbound.Header) Verdict {
	if f.route.OnSuccess || len(f.plan.Effects.Succeeded) > 0 {
		s := graph.Settlement{Effects: f.plan.Effects, Thorough: true}
		if f.note != nil {
			s.ID = f.id
		}
		if err := f.write(ctx, s); errors.Is(err, graph.ErrConflict) {
			return f.refuseEffects(ctx, err)
		} else if err != nil {
			f.enforcer.log.Error("a route's effects could not be written", f.describe(err)...)
			return *f.refuse(http.StatusServiceUnavailable, "")
		}
		f.enforcer.Observer.Answers.Count(observe.Applied)
	}
	return Verdict{Status: f.route.Own, Headers: append(slices.Clip(headers), inbound.Header{Name: DecisionIDHeader, Value: f.id}, noStore)}
}

func (f *Followup) refuseEffects(ctx context.Context, conflict error) Verdict {
	f.enforcer.log.Warn("a route's effects were refused", f.describe(conflict)...)
	if f.note != nil {
		f.fail(ctx, false)
	}
	if errors.Is(conflict, graph.ErrForgotten) {
		return *f.refuse(http.StatusConflict, "what the request names has just been deleted")
	}
	return *f.refuse(http.StatusConflict, "the relationship is held outside the sidecar's store, and cannot be removed here")
}

// refuse makes the sidecar's own error, in place of an answer.
func (f *Followup) refuse(status int, detail string) *Verdict {
	v := &Verdict{Status: status, Body: problemBody(status, f.id, detail), Headers: []inbound.Header{
		{Name: DecisionIDHeader, Value: f.id}, {Name: "content-type", Value: "application/problem+json"}, noStore,
	}}
	f.denials.dress(v)
	return v
}
