package pep

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/store"
)

// A Followup is what remains to be done about a request once it has gone to the backend.
// A front end ends it with Answered, NeverSent or Lost. Only the first of those calls counts.
type Followup struct {
	enforcer   *Enforcer
	route      *route.Answering
	pending    *route.Pending // nil if monitor mode let through a request that could not be read
	id, method string
	denials    Denials

	subject, object, action string

	plan Plan
	note *ask.Unsettled // nil if nothing is to be written
	list *listing       // nil without a filter

	monitor bool
	refused bool // only monitor mode let the request through
	ended   bool
	settled bool // by its own answer
}

// An Edit is what a front end must do to the backend's answer. The zero Edit passes it as it is.
type Edit struct {
	// Instead, if set, takes the place of the whole answer.
	Instead *Verdict
	Remove  []string
	Set     []inbound.Header
	// Body, unless it is nil, replaces the body and the trailers.
	Body []byte
}

// Writes reports whether the answer decides a write. Then the request must not be sent twice.
func (f *Followup) Writes() bool { return f.note != nil || f.refused }

// Sight returns the most that any answer's body can be wanted.
func (f *Followup) Sight() inbound.Sight { return f.route.Sight(f.monitor) }

// SightOf returns how much is wanted of the body of an answer with this status.
func (f *Followup) SightOf(status int) inbound.Sight {
	switch {
	case f.filters(status):
		return f.Sight()
	case f.route.ReadsBody && f.route.Success.Has(status):
		return inbound.SomeBody
	}
	return inbound.NoBody
}

func (f *Followup) filters(status int) bool {
	return f.list != nil && !f.refused && status/100 == 2 && f.method != http.MethodHead && status != http.StatusNoContent
}

// Answered makes the write that the backend's answer calls for, and then says what the client is to get.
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
	var body answerBody
	if f.SightOf(answer.Status) != inbound.NoBody {
		body = readBody(answer)
	}
	withdraws := f.route.Withdraw.Has(answer.Status)
	switch {
	case !f.Writes():
	case f.route.Success.Has(answer.Status):
		f.succeed(ctx, answer, body)
	case f.refused:
	default:
		f.fail(ctx, withdraws)
		// The wall that this permit raised is down again, and an error can quote the object.
		if withdraws && f.note.Walled && !f.monitor {
			bare := &Verdict{Status: answer.Status, Headers: []inbound.Header{{Name: DecisionIDHeader, Value: f.id}, noStore}}
			f.denials.dress(bare)
			return Edit{Instead: bare}
		}
	}
	if !withdraws && !f.settled && f.note != nil && f.note.Withdrawable {
		f.keepHistory(ctx)
	}
	if f.list == nil || f.refused {
		return Edit{}
	}
	return f.filter(ctx, answer, body)
}

// NeverSent is for a front end that has proof that the backend did not get the request.
func (f *Followup) NeverSent(ctx context.Context) {
	if f.end() && f.note != nil {
		f.fail(ctx, f.note.Withdrawable)
	}
}

// Lost is for a request that the backend may have acted on, and whose answer will not be seen.
func (f *Followup) Lost(ctx context.Context, why error) {
	if f.end() && f.Writes() {
		f.leave(ctx, "the backend's answer was not seen", why)
	}
}

// Unwatched says that the client has gone, so that an operator need no longer wait for the answer.
func (f *Followup) Unwatched() { f.enforcer.awaited.Delete(f.id) }

func (f *Followup) end() (first bool) {
	first, f.ended = !f.ended, true
	f.Unwatched()
	return first
}

func (f *Followup) succeed(ctx context.Context, answer *inbound.Answer, body answerBody) {
	var effects graph.Effects
	err := errors.New("its values could not be read")
	if f.pending != nil {
		effects, err = f.pending.Effects(answer, body.json)
	}
	if err != nil && body.err != nil && f.route.ReadsBody {
		err = fmt.Errorf("%w: %w", body.err, err)
	}
	if err == nil {
		effects.Succeeded = f.plan.Effects.Succeeded
		f.plan.Effects, f.plan.Missing = effects, nil
	}
	switch {
	case f.refused:
		f.leave(ctx, "a request that only monitor mode let through has succeeded", err)
	case err != nil:
		f.leave(ctx, "the backend succeeded, but its answer does not give what the effects need", err)
	default:
		f.settle(ctx, graph.Settlement{ID: f.id, Effects: effects}, observe.Applied)
	}
}

func (f *Followup) fail(ctx context.Context, withdraw bool) {
	result := observe.Unchanged
	if withdraw {
		result = observe.Withdrawn
	}
	f.settle(ctx, graph.Settlement{ID: f.id, Withdraw: withdraw}, result)
}

func (f *Followup) settle(ctx context.Context, s graph.Settlement, result observe.Result) {
	switch err := f.write(ctx, s); {
	case err == nil:
		f.settled = true
		f.enforcer.Observer.Answers.Count(result)
	case errors.Is(err, graph.ErrSettled):
		f.enforcer.log.Error("the backend answered a request that had been settled by hand, so its effects are not written", append(f.describe(nil), "answer_called_for", result.String())...)
	default:
		f.leave(ctx, "the write that the backend's answer calls for failed", fmt.Errorf("it was to be %s: %w", result, err))
	}
}

// keepHistory is for an answer that shows that something may have happened, but that did not end the note.
// An operator may have withdrawn the request meanwhile, through another sidecar.
func (f *Followup) keepHistory(ctx context.Context) {
	if f.enforcer.Engine.System().Latest().Unsettled(f.id) != nil {
		return // the note still holds it
	}
	var again graph.Settlement
	for _, e := range f.note.Recorded {
		again.Succeeded = append(again.Succeeded, graph.Pattern(e))
	}
	if err := f.write(ctx, again); err != nil {
		f.enforcer.log.Error("the backend acted on a request that had been settled by hand, and its history could not be recorded again", f.describe(err)...)
	}
}

// write goes on if the client hangs up. It leaves time for the answer to pass within a proxy's own patience.
func (f *Followup) write(ctx context.Context, s graph.Settlement) error {
	ctx, cancel := f.writing(ctx)
	defer cancel()
	held, err := f.enforcer.Engine.System().Settle(store.WithAuthor(ctx, f.subject+" "+f.id), s)
	if held != "" {
		f.enforcer.log.Warn("a relationship that a route removes is still in force", append(f.describe(nil), "reason", held)...)
	}
	return err
}

func (f *Followup) writing(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := f.enforcer.State().Timeout
	return context.WithTimeout(context.WithoutCancel(ctx), timeout-timeout/5)
}

// leave reports a request that stays unsettled. One that had no permit has no note yet.
func (f *Followup) leave(ctx context.Context, what string, why error) {
	f.enforcer.Observer.Answers.Count(observe.Unsettled)
	if f.refused {
		if err := f.noteRefused(ctx); err != nil {
			f.enforcer.log.Error(what+", and it could not be listed as unsettled", f.describe(err)...)
			return
		}
	}
	f.enforcer.log.Warn(what+"; the request is unsettled", f.describe(why)...)
}

// maxRefusedNotes keeps callers who may have no credential at all from filling memory.
const maxRefusedNotes = 100_000

func (f *Followup) noteRefused(ctx context.Context) error {
	system := f.enforcer.Engine.System()
	if system.Latest().UnsettledCount >= maxRefusedNotes {
		return fmt.Errorf("%d requests are unsettled already", maxRefusedNotes)
	}
	plan, err := json.Marshal(f.plan)
	if err != nil {
		return err
	}
	ctx, cancel := f.writing(ctx)
	defer cancel()
	return system.Unsettle(ctx, graph.Unsettled{ID: f.id, Subject: f.subject, Object: f.object, Action: f.action, Plan: plan})
}

func (f *Followup) describe(err error) []any {
	fields := []any{"decision_id", f.id, "route", f.route.Field, "subject", f.subject, "object", f.object, "action", f.action}
	if f.route.HasEffects() {
		effects, _ := json.Marshal(f.plan.Effects) // a plan has been through this already
		fields = append(fields, "effects", string(effects))
	}
	if err != nil {
		fields = append(fields, "error", err)
	}
	return fields
}
