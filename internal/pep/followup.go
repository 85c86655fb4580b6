package pep

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"runtime/debug"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
)

// A Followup is what remains to be done about a request once it has been let through.
//
// If the answer decides a write, the permit has left a note in the store, and the request is unsettled.
// Its history is in force from that moment, so a second payment is refused while the first is in flight.
// The answer settles the request, which ends the note. A success applies the effects, a status in withdraw_on
// withdraws the history, and any other failure changes nothing.
// Without an answer that can be believed, the note and the history both stay.
//
// A front end asks Needs how much of the answer to read, and then calls Answered, NeverSent or Lost.
// Only the first of those three calls counts. Only ClientGone may be called from another goroutine.
type Followup struct {
	enforcer *Enforcer
	route    *route.Answering
	denials  Denials
	mode     mode
	frontEnd observe.FrontEnd
	hide     bool

	id, method              string
	subject, object, action string
	isRPC                   bool // the request is labelled as a remote call

	pending  *route.Pending // nil if monitor mode let through a request that could not be read
	plan     Plan
	note     *eval.Unsettled // nil if the permit left none
	asker    asker
	narrowed narrowed

	ended bool
}

// A mode says why a request was let through, and so how far the sidecar may act on its answer.
type mode uint8

const (
	// enforced is a permit. The answer decides the writes, and is filtered.
	enforced mode = iota
	// monitoredPermit is a permit in monitor mode. The answer decides the writes, and reaches the client unchanged.
	monitoredPermit
	// monitoredRefusal is a request that only monitor mode let through. No effect is written.
	monitoredRefusal
)

// An Edit is what a front end must do to the backend's answer. The zero Edit passes it as it is.
type Edit struct {
	// Instead, if set, takes the place of the whole answer.
	Instead *Verdict
	Remove  []string
	Set     []inbound.Header
	// Body, unless it is nil, replaces the body and the trailers.
	Body []byte
	// Decision is that of check_answer, if one was made. It is for a scenario to report.
	Decision *observe.Event
}

func (e *Enforcer) newFollowup(x *exchange) *Followup {
	f := &Followup{
		enforcer: e, route: x.answering, denials: x.denials, id: x.event.ID, method: x.request.Method,
		subject: x.event.Subject, object: x.event.Object, action: x.event.Action, isRPC: inbound.IsRPC(x.request.Headers),
		frontEnd: x.event.FrontEnd,
	}
	if x.event.Monitor {
		f.mode = monitoredPermit
	}
	return f
}

// Writes reports whether the answer decides a write. Then the request must not be sent twice.
func (f *Followup) Writes() bool { return f.note != nil || f.mode == monitoredRefusal }

// guards reports whether the client may see the answer only once it has been filtered or checked.
func (f *Followup) guards() bool { return f.route.Guards() && f.mode == enforced }

// MostNeeded returns the most that can be needed of any answer's body.
func (f *Followup) MostNeeded() inbound.Need { return f.route.Need(f.mode != enforced) }

// Needs returns how much must be read of an answer, of which only the headers have come.
// With NeedTrailers, the front end passes on the headers and the body first, and Answered returns no edit.
// If the answer ends with its headers, there is nothing to wait for.
func (f *Followup) Needs(answer *inbound.Answer) inbound.Need {
	maySucceed := f.Writes() && answer.Origin == inbound.FromBackend && f.route.Success.Has(answer.Status)
	switch {
	case (f.filters(answer) || f.checksBody(answer)) && answer.MayBeJSON():
		return f.MostNeeded()
	case maySucceed && f.route.ReadsBody && answer.MayBeJSON():
		return inbound.NeedShortBody
	case maySucceed && f.needsGRPCStatus(answer) && !f.guards():
		return inbound.NeedTrailers
	}
	return inbound.NeedHeaders
}

// Answered makes the write that the answer calls for, and then says what the client is to get.
// It cannot fail: a write that goes wrong leaves the request unsettled, and a filter that does gives an error.
func (f *Followup) Answered(ctx context.Context, answer *inbound.Answer) (edit Edit) {
	if !f.end() {
		return Edit{Instead: f.refuse(http.StatusBadGateway, "")}
	}
	defer func() {
		if cause := recover(); cause != nil {
			edit = Edit{Instead: f.refuse(http.StatusServiceUnavailable, "")}
			f.enforcer.log.Error("an answer panicked", "decision_id", f.id, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
		}
	}()
	body := &lazyBody{answer: answer}
	if f.Writes() {
		outcome, doubt := f.outcomeOf(answer)
		f.settleBy(ctx, outcome, doubt, body)
		if outcome == rejected && f.mode == enforced && f.note.Walled {
			// The wall that this permit raised is down again, and an error can quote the object.
			return Edit{Instead: f.reply(answer.Status, nil)}
		}
	}
	if f.mode == monitoredRefusal {
		return Edit{}
	}
	edit = f.guard(ctx, body)
	if f.mode != enforced {
		return Edit{Decision: edit.Decision}
	}
	return edit
}

// guard checks and filters an answer, whoever made it: a cache in the proxy may have the backend's.
func (f *Followup) guard(ctx context.Context, body *lazyBody) Edit {
	var checked Edit
	if f.route.CheckAnswer != nil {
		checked = f.checkAnswer(ctx, body)
	}
	if checked.Instead != nil || f.route.Filter == nil {
		return checked
	}
	filtered := f.filter(ctx, body)
	filtered.Decision = checked.Decision
	return filtered
}

// NeverSent is for a front end that has no answer, and has proof that the backend did not get the request.
func (f *Followup) NeverSent(ctx context.Context) {
	if f.end() && f.Writes() {
		f.settleBy(ctx, notSent, nil, nil)
	}
}

// Lost is for a request that the backend may have acted on, and whose answer will not be seen.
func (f *Followup) Lost(ctx context.Context, why error) {
	if f.end() && f.Writes() {
		f.settleBy(ctx, inDoubt, why, nil)
	}
}

// ClientGone says that nobody waits for the answer any more, so that an operator may settle the request by hand.
func (f *Followup) ClientGone() { f.enforcer.awaited.Delete(f.id) }

// end reports whether this is its first call.
func (f *Followup) end() bool {
	if f.ended {
		return false
	}
	f.ended = true
	f.enforcer.awaited.Delete(f.id)
	return true
}

// A lazyBody reads an answer's JSON once, for the effects and the filter alike.
type lazyBody struct {
	answer   *inbound.Answer
	document inbound.Document
	err      error
}

func (b *lazyBody) read() (inbound.Document, error) {
	if b.document.Valid == nil && b.err == nil {
		b.document, b.err = b.answer.JSON()
	}
	return b.document, b.err
}

// reply makes an answer of the sidecar's own, with no body.
func (f *Followup) reply(status int, headers []inbound.Header) *Verdict {
	v := &Verdict{Status: status}
	v.setHeaders(headers...)
	v.setHeaders(inbound.Header{Name: DecisionIDHeader, Value: f.id}, noStore)
	v.setHeaders(f.denials.headers...)
	return v
}

// refuse makes an error of the sidecar's own, in place of an answer.
func (f *Followup) refuse(status int, detail string) *Verdict {
	v := f.reply(status, nil)
	f.denials.setBody(v, f.id, detail)
	return v
}

// logFields describe the request in a line of the log.
func (f *Followup) logFields(err error) []any {
	fields := []any{"decision_id", f.id, "route", f.route.Field, "subject", f.subject, "object", f.object, "action", f.action}
	if f.route.HasEffects() {
		effects, _ := json.Marshal(f.plan.Effects) // never fails for these types
		fields = append(fields, "effects", string(effects))
	}
	if err != nil {
		fields = append(fields, "error", err)
	}
	return fields
}
