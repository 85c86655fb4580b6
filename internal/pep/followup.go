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
	"github.com/rppm/rppm/internal/pep/protocol"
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
	request                 *inbound.Request
	call                    protocol.Call

	pending  *route.Pending // nil if monitor mode let through a request that could not be read
	plan     Plan
	note     *eval.Unsettled // nil if the permit left none
	asker    asker
	narrowed narrowed
	// forwarder is the call, if that has changed the request.
	forwarder protocol.Forwarder

	body lazyBody
	// guarded is the result of Guard, once there is one.
	guarded *Edit
	ended   bool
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
	// Body, unless it is nil, replaces the body. The trailers then go too, as they may describe the old one, unless KeepsTrailers.
	Body          []byte
	KeepsTrailers bool
	// Decision is that of check_answer, if one was made. It is for a scenario to report.
	Decision *observe.Event
}

func (e *Enforcer) newFollowup(x *exchange) *Followup {
	f := &Followup{
		enforcer: e, route: x.answering, denials: x.denials, id: x.event.ID, method: x.request.Method,
		subject: x.event.Subject, object: x.event.Object, action: x.event.Action,
		frontEnd: x.event.FrontEnd, request: x.request, call: x.denials.call,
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
	head := f.look(answer)
	isJudged := f.Writes() && answer.Origin == inbound.FromBackend && !f.isOtherStatus(answer)
	maySucceed := isJudged && !head.IsError
	switch {
	case (f.filters(answer) || f.checksBody(answer) || f.restores(answer)) && head.IsReadable:
		return f.MostNeeded()
	case maySucceed && f.route.ReadsBody && head.IsReadable:
		return inbound.NeedShortBody
	case !isJudged || head.OutcomeNeed == inbound.NeedTrailers && f.guards():
		return inbound.NeedHeaders
	}
	return head.OutcomeNeed
}

// NeedsTrailers reports whether an answer whose body is read is judged by its trailers.
// A front end that must answer for the body before it sees those calls Guard then, and Answered later.
func (f *Followup) NeedsTrailers() bool {
	return f.route.Protocol.Traits().SuccessNeed == inbound.NeedTrailers && (f.Writes() || f.ChecksAnswer())
}

// Answered makes the write that the answer calls for, and then says what the client is to get.
// It cannot fail: a write that goes wrong leaves the request unsettled, and a filter that does gives an error.
func (f *Followup) Answered(ctx context.Context, answer *inbound.Answer) (edit Edit) {
	if !f.end() {
		return Edit{Instead: f.refuse(http.StatusBadGateway, "")}
	}
	defer f.refuseOnPanic(&edit)
	body := f.bodyOf(answer)
	if f.Writes() {
		ending := f.endingOf(body)
		f.settleBy(ctx, ending.outcome, ending.doubt, body)
		if ending.outcome == rejected && f.mode == enforced && f.note.Walled {
			// The wall that this permit raised is down again, and an error can quote the object.
			return Edit{Instead: f.withoutContent(answer.Status, ending.failure)}
		}
	}
	edit = f.Guard(ctx, answer)
	if checked := edit.Decision; checked != nil && !f.recordSuccess(ctx, checked, body) && f.mode == enforced {
		edit.Instead = f.refuse(http.StatusServiceUnavailable, "")
	}
	return edit
}

// Guard checks and filters an answer, whoever made it: a cache in the proxy may have the backend's. It does so only once.
func (f *Followup) Guard(ctx context.Context, answer *inbound.Answer) (edit Edit) {
	if f.guarded != nil {
		return *f.guarded
	}
	f.guarded = &edit
	defer f.refuseOnPanic(&edit)
	if f.mode == monitoredRefusal {
		return Edit{}
	}
	edit = f.guard(ctx, f.bodyOf(answer))
	if f.mode != enforced {
		return Edit{Decision: edit.Decision}
	}
	return edit
}

func (f *Followup) guard(ctx context.Context, body *lazyBody) Edit {
	var edit Edit
	if f.route.CheckAnswer != nil {
		edit = f.checkAnswer(ctx, body)
	}
	if edit.Instead == nil && f.route.Filter != nil {
		checked := edit.Decision
		edit = f.filter(ctx, body)
		edit.Decision = checked
	}
	if edit.Instead != nil || edit.Body != nil {
		return edit
	}
	if f.restores(body.answer) {
		if _, err := body.readReply(); err != nil {
			f.restoreUnreadable(&edit, body.answer, err)
		}
	}
	if body.reply == nil {
		return edit
	}
	// A reply can be one part of a stream, and nobody has looked at the others.
	encoded, err := body.reply.Encode(nil)
	if err != nil {
		return f.refuseList(err)
	}
	edit.replaceBody(encoded)
	return edit
}

func (f *Followup) refuseOnPanic(edit *Edit) {
	if cause := recover(); cause != nil {
		*edit = Edit{Instead: f.refuse(http.StatusServiceUnavailable, "")}
		f.enforcer.log.Error("an answer panicked", "decision_id", f.id, "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
	}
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
