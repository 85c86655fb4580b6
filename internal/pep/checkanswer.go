package pep

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/pdp"
)

// errUnchecked marks an answer that does not say what to decide on.
var errUnchecked = errors.New("the answer cannot be checked")

// ChecksAnswer reports whether a second decision waits for the answer.
func (f *Followup) ChecksAnswer() bool { return f.route.CheckAnswer != nil }

// checksBody reports whether check_answer reads an answer's body.
func (f *Followup) checksBody(answer *inbound.Answer) bool {
	return f.route.CheckAnswer != nil && f.route.CheckAnswer.ReadsBody && answer.Status/100 == 2
}

// checkAnswer makes the second decision. The edit passes the answer as it is, or puts a refusal in its place.
func (f *Followup) checkAnswer(ctx context.Context, body *lazyBody) Edit {
	x := &exchange{request: f.request}
	x.event = observe.Event{FrontEnd: f.frontEnd, AnswerTo: f.id, Subject: f.subject, Monitor: f.mode != enforced}
	x.event.Operation = f.call.Operation()
	head := f.look(body.answer)
	if head.IsNotFound && f.hide && f.hasNothingToCheck(body) {
		// The code that refuses a hidden object makes this answer too, so that the two cannot differ.
		x.findings = f.freshFindings()
		x.event.ID = f.id
		x.event.Outcome = observe.Outcome(pdp.Deny)
		return Edit{Instead: new(x.refusal())}
	}
	if f.hasNothingToCheck(body) {
		return Edit{}
	}

	f.decideOnAnswer(ctx, x, body)
	edit := Edit{Decision: &x.event}
	switch {
	case errors.Is(x.event.Err, errUnchecked) && !errors.Is(x.event.Err, inbound.ErrNoRoom):
		edit.Instead = f.refuse(http.StatusBadGateway, "")
	case !x.event.Outcome.Passes():
		edit.Instead = new(x.refusal())
	}
	return edit
}

// hasNothingToCheck reports whether an answer is only an error. Under a status of 200, the body must bear that out.
func (f *Followup) hasNothingToCheck(body *lazyBody) bool {
	if body.answer.Status >= http.StatusBadRequest {
		return true
	}
	if !f.checksBody(body.answer) {
		return false
	}
	reply, err := body.readReply()
	return err == nil && hasNoContent(reply)
}

func (f *Followup) freshFindings() findings {
	return findings{denials: f.denials, hide: f.hide, anonymous: f.asker.who.Anonymous}
}

// decideOnAnswer leaves the outcome in x.event, and reports it as any decision is.
func (f *Followup) decideOnAnswer(ctx context.Context, x *exchange, body *lazyBody) {
	x.describeRequest(f.enforcer.Observer)
	// The wait for live sources counts from now, since the backend may name what it has only just committed.
	ctx = source.WithArrival(ctx, time.Now())
	f.enforcer.Answer(ctx, &x.event, func(ctx context.Context, state *State) error {
		x.findings = f.freshFindings()
		check, err := f.readAnswerCheck(body)
		if err != nil {
			return fmt.Errorf("%w: %w", errUnchecked, err)
		}
		x.event.Object = check.Object
		x.event.Action = check.Action
		question := route.Question{Check: check, Params: f.asker.params, Fresh: f.asker.fresh}
		return f.enforcer.decide(ctx, state, x, f.asker.who, question, f.asker.target)
	})
}

func (f *Followup) readAnswerCheck(body *lazyBody) (route.Check, error) {
	answer := body.answer
	if answer.Status/100 != 2 || answer.Status == http.StatusPartialContent {
		return route.Check{}, fmt.Errorf("it has the status %d", answer.Status)
	}
	if !f.route.CheckAnswer.ReadsBody {
		return f.pending.AnswerCheck(answer, inbound.Document{})
	}
	document, err := body.read()
	if err != nil {
		return route.Check{}, err
	}
	return f.pending.AnswerCheck(answer, document)
}

// recordSuccess gives the second decision its succeeded edge, if the policy reads that. It is false if the write fails.
func (f *Followup) recordSuccess(ctx context.Context, permit *observe.Event, body *lazyBody) (ok bool) {
	isRead := permit.Outcome.Passes() && readsHistory(f.enforcer.State().Policy, schema.Succeeded, permit.Action)
	if !isRead || f.endingOf(body).outcome != succeeded {
		return true
	}
	var s settle.Settlement
	s.Succeeded = []settle.Pattern{{From: f.subject, Label: schema.HistoryLabel(schema.Succeeded, permit.Action), To: permit.Object}}
	ctx, cancel := f.writeContext(ctx)
	defer cancel()
	err := f.enforcer.write(ctx, s, f.subject, permit.ID)
	if err != nil {
		f.enforcer.log.Error("the success of a checked answer could not be recorded", f.logFields(err)...)
	}
	return err == nil
}
