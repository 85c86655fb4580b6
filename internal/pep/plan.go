package pep

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/pdp"
)

// A Plan goes into the note of an unsettled request. It has all that settling
// takes, since by then the route may have changed, and another sidecar may be asked.
type Plan struct {
	Withdrawable bool           `json:"withdrawable"`
	Effects      settle.Effects `json:"effects"`
	// Missing names the values that the effects still lack.
	Missing []string `json:"missing,omitempty"`
}

// envoyControls are headers by which a client that some Envoy trusts can hide what the backend did.
// The first three have a request sent twice, and the last turns a timeout into a 204.
var envoyControls = [...]string{
	"x-envoy-retry-on", "x-envoy-retry-grpc-on", "x-envoy-hedge-on-per-try-timeout", "x-envoy-upstream-rq-timeout-alt-response",
}

// setRoute comes as soon as the route is known, before anything can have read the request's body.
func (x *exchange) setRoute(a *route.Answering) {
	x.answering = a
	x.denials = x.denials.ofRoute(a.Field)
	x.request.Need = a.Need(x.event.Monitor)
	if a.OwnStatus != 0 {
		x.event.Monitor = false // the backend has no such route, so there is nothing to let a request through to
	}
}

// planFollowup works out, before the decision, what is to happen after it. It sets x.followup if anything is.
func (e *Enforcer) planFollowup(state *State, x *exchange, match *route.Match, q *route.Question) error {
	a := x.answering
	writes := a.OnSuccess || len(a.Withdraw) > 0 || readsAnySuccess(state.Policy, q)
	if !writes && !a.Guards() && a.OwnStatus == 0 {
		return nil
	}
	if err := e.checkReach(state, x); err != nil {
		return err
	}
	if err := checkFollowable(x.request, a, writes); err != nil {
		return err
	}
	pending, err := match.Prepare(q)
	if err != nil {
		return err
	}
	f := e.newFollowup(x)
	f.pending = pending
	f.hide = x.hide
	f.plan = Plan{Effects: pending.Planned, Missing: pending.Missing}
	x.followup = f
	if !writes {
		return nil
	}
	return f.planWrite(q)
}

func readsAnySuccess(policy *pdp.Policy, q *route.Question) bool {
	readsSuccess := func(c route.Check) bool { return readsHistory(policy, schema.Succeeded, c.Action) }
	return readsSuccess(q.Check) || slices.ContainsFunc(q.Also, readsSuccess)
}

// readsHistory reports whether the policy reads a label such as succeeded(action). It runs for every request, so it does not build that.
func readsHistory(policy *pdp.Policy, kind, action string) bool {
	return slices.ContainsFunc(policy.HistoryLabels(), func(label string) bool {
		labelKind, rest, _ := strings.Cut(label, "(")
		read := strings.TrimSuffix(rest, ")")
		return labelKind == kind && (read == action || read == schema.Any)
	})
}

// checkReach fails if the front end cannot do what the route asks.
func (e *Enforcer) checkReach(state *State, x *exchange) error {
	needed := inbound.Follow
	if x.answering.OwnStatus != 0 {
		needed = inbound.Reply
	}
	if x.request.Reach >= needed {
		return nil
	}
	advice := cmp.Or(x.request.ReachLimit, "use proxy, or Envoy's ext_proc filter")
	err := fmt.Errorf("%s needs the answer, which this front end cannot see: %s", x.answering.Field, advice)
	if state.firstWarning(err.Error()) {
		e.log.Error("a route cannot be served; this is logged only once", "error", err, "decision_id", x.event.ID)
	}
	return err
}

func hasUnknownCompression(r *inbound.Request) bool {
	name, count := r.Header("grpc-encoding")
	return count > 0 && name != "identity" && name != "gzip"
}

// checkFollowable refuses a request whose answer would not be what it seems.
func checkFollowable(r *inbound.Request, a *route.Answering, writes bool) error {
	if _, upgrades := r.Header("upgrade"); upgrades > 0 && a.Guards() {
		return inbound.Refuse("the answer of this route is filtered or checked, so it cannot be upgraded")
	}
	if a.Need(false) >= inbound.NeedShortBody && hasUnknownCompression(r) {
		return inbound.Refuse("the answer of this route is read, and may be compressed as the request is, " +
			"so grpc-encoding must be identity or gzip")
	}
	if r.Method == http.MethodHead && a.CheckAnswer != nil {
		return inbound.Refuse("the answer of this route is checked, so it takes no HEAD")
	}
	if !writes {
		return nil
	}
	for _, name := range envoyControls {
		if _, count := r.Header(name); count > 0 {
			return inbound.Refuse("header %s could have the request sent twice, or its answer replaced", name)
		}
	}
	return nil
}

// planWrite adds the history of a success to the plan, and prepares the note that the permit is to leave in the store.
func (f *Followup) planWrite(q *route.Question) error {
	for _, c := range append([]route.Check{q.Check}, q.Also...) {
		succeeded := settle.Pattern{From: f.subject, Label: schema.HistoryLabel(schema.Succeeded, c.Action), To: c.Object}
		f.plan.Effects.Succeeded = append(f.plan.Effects.Succeeded, succeeded)
	}
	// A route that the sidecar answers has no answer to wait for, so it needs a note only if it adds a relationship.
	// The note has the permit decided in a commit. So a lasting grant never rests on a stale view,
	// and is never added to an entity that is forgotten in between.
	if f.route.OwnStatus != 0 && len(f.plan.Effects.Add) == 0 {
		return nil
	}
	f.plan.Withdrawable = len(f.route.Withdraw) > 0
	plan, err := json.Marshal(f.plan)
	f.note = &eval.Unsettled{ID: f.id, Withdrawable: f.plan.Withdrawable, Adds: f.pending.AddsTo, Plan: plan}
	return err
}

// unsettled returns what the decision is to note in the store, if anything.
func (x *exchange) unsettled() *eval.Unsettled {
	if x.followup == nil {
		return nil
	}
	return x.followup.note
}

// letThrough returns the verdict on a request that is permitted or public, or that monitor mode lets pass.
func (e *Enforcer) letThrough(ctx context.Context, x *exchange) Verdict {
	f := x.followup
	switch {
	case x.event.Outcome != observe.Outcome(pdp.Permit):
		f = e.followUnpermitted(x)
	case f != nil && f.route.OwnStatus != 0:
		return f.answerItself(ctx, x.rego.responseHeaders)
	case f != nil && f.mode == enforced && f.narrowed.instead != nil:
		f.NeverSent(ctx)
		return *f.narrowed.instead
	case f != nil && f.note != nil:
		e.awaited.Store(f.id, true)
	}
	v := x.allow()
	if f != nil {
		v.Followup = f
		f.shapeRequest(&v)
	}
	if f != nil && f.mode == enforced {
		if err := f.rewrite(&v, x.isRehearsal); err != nil {
			f.NeverSent(ctx)
			return *f.refuse(http.StatusServiceUnavailable, "")
		}
	}
	return v
}

// followUnpermitted returns nil unless monitor mode is letting through a request whose route has effects.
// Such a request writes nothing. If it succeeds it is listed as unsettled, so that an operator can apply the effects.
func (e *Enforcer) followUnpermitted(x *exchange) *Followup {
	if x.answering == nil || !x.answering.HasEffects() || x.request.Reach < inbound.Follow {
		return nil
	}
	f := x.followup
	if f == nil {
		f = e.newFollowup(x)
		f.plan.Missing = []string{"the request's values"}
	}
	f.mode = monitoredRefusal
	f.note = nil
	f.plan.Effects.Succeeded = nil
	f.plan.Withdrawable = false
	return f
}

// shapeRequest keeps the backend from giving an answer that could not be read, or only a part of one.
func (f *Followup) shapeRequest(v *Verdict) {
	if f.MostNeeded() >= inbound.NeedShortBody {
		v.setHeaders(inbound.Header{Name: "accept-encoding", Value: "identity"})
		if inbound.IsRPC(f.request.Headers) {
			v.setHeaders(inbound.Header{Name: "grpc-accept-encoding", Value: "identity"})
		}
	}
	if !f.guards() {
		return
	}
	v.Remove = append(slices.Clip(v.Remove), "range", "if-range")
	if f.method == http.MethodGet || f.method == http.MethodHead {
		v.Remove = append(v.Remove, "if-none-match", "if-modified-since", "if-match", "if-unmodified-since")
	}
}
