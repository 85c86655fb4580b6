package pep

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

const (
	answerNotSeen = "the backend's answer was not seen"
	// maxUnpermittedNotes keeps callers in monitor mode, who may have no credential at all, from filling memory.
	maxUnpermittedNotes = 100_000
)

// settleBy makes the write that an outcome calls for. doubt goes with inDoubt, and body with succeeded.
func (f *Followup) settleBy(ctx context.Context, result outcome, doubt error, body *lazyBody) {
	ctx, cancel := f.writeContext(ctx)
	defer cancel()
	if f.mode == monitoredRefusal {
		f.listUnpermitted(ctx, result, doubt, body)
		return
	}
	settled := false
	switch result {
	case notSent, rejected:
		f.withdraw(ctx)
		return
	case failed:
		settled = f.settleUnchanged(ctx)
	case succeeded:
		settled = f.settleSuccess(ctx, body)
	case inDoubt:
		f.leaveUnsettled(ctx, answerNotSeen, doubt)
	}
	if !settled && f.note.Withdrawable {
		f.restoreHistory(ctx)
	}
}

// settleSuccess applies the effects, and reports whether that ended the note.
func (f *Followup) settleSuccess(ctx context.Context, body *lazyBody) bool {
	if err := f.route.CheckAbsent(body.read); err != nil {
		f.leaveUnsettled(ctx, "the backend's answer has the status of a success, but may report an error", err)
		return false
	}
	if err := f.completePlan(body); err != nil {
		f.leaveUnsettled(ctx, "the backend succeeded, but its answer does not give what the effects need", err)
		return false
	}
	return f.endNote(ctx, settle.Settlement{ID: f.id, Effects: f.plan.Effects}, observe.Applied)
}

// settleUnchanged applies no effect and keeps the history. It reports whether it ended the note.
func (f *Followup) settleUnchanged(ctx context.Context) bool {
	return f.endNote(ctx, settle.Settlement{ID: f.id}, observe.Unchanged)
}

// withdraw takes back the permit's history, if the route has withdraw_on.
func (f *Followup) withdraw(ctx context.Context) {
	if !f.note.Withdrawable {
		f.settleUnchanged(ctx)
		return
	}
	f.endNote(ctx, settle.Settlement{ID: f.id, Withdraw: true}, observe.Withdrawn)
}

// completePlan puts the answer's values into the plan's effects.
func (f *Followup) completePlan(body *lazyBody) error {
	if f.pending == nil {
		return errors.New("its values could not be read")
	}
	var document inbound.Document
	var err error
	if f.route.ReadsBody {
		document, err = body.read()
		if err != nil {
			return err
		}
	}
	effects, err := f.pending.Effects(body.answer, document)
	if err != nil {
		return err
	}
	effects.Succeeded = f.plan.Effects.Succeeded
	f.plan.Effects = effects
	f.plan.Missing = nil
	return nil
}

// endNote makes a settlement, and reports whether that worked.
func (f *Followup) endNote(ctx context.Context, s settle.Settlement, result observe.Result) (settled bool) {
	err := f.enforcer.write(ctx, s, f.subject, f.id)
	switch {
	case err == nil:
		f.enforcer.Observer.Answers.Count(result)
	case errors.Is(err, settle.ErrSettled):
		fields := append(f.logFields(nil), "answer_called_for", result.String())
		f.enforcer.log.Error("the backend answered a request that had been settled by hand, so its effects are not written", fields...)
	default:
		f.leaveUnsettled(ctx, "the write that the backend's answer calls for failed", fmt.Errorf("it was to be %s: %w", result, err))
	}
	return err == nil
}

// restoreHistory records the permit's history again if its note has gone.
// An operator may have withdrawn the request meanwhile, and the backend may have acted all the same.
func (f *Followup) restoreHistory(ctx context.Context) {
	_, err := f.enforcer.graph.FindUnsettled(ctx, f.id)
	if !errors.Is(err, settle.ErrSettled) {
		return // the history is still reserved, or the store is down
	}
	// A settlement records whatever history is in Succeeded, under any label.
	var again settle.Settlement
	for _, recorded := range f.note.Recorded {
		again.Succeeded = append(again.Succeeded, settle.Pattern(recorded))
	}
	if err := f.enforcer.write(ctx, again, f.subject, f.id); err != nil {
		const message = "the backend may have acted on a request that was settled by hand, and its history could not be recorded again"
		f.enforcer.log.Error(message, f.logFields(err)...)
	}
}

// writeContext goes on if the client hangs up. It ends early enough for the answer to pass before a proxy's own timeout.
func (f *Followup) writeContext(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := f.enforcer.State().Timeout
	return context.WithTimeout(context.WithoutCancel(ctx), timeout-timeout/5)
}

// leaveUnsettled reports a request whose note stays. One that had no permit gets its note only now.
func (f *Followup) leaveUnsettled(ctx context.Context, what string, why error) {
	f.enforcer.Observer.Answers.Count(observe.Unsettled)
	if f.mode == monitoredRefusal {
		if err := f.noteUnpermitted(ctx); err != nil {
			f.enforcer.log.Error(what+", and it could not be listed as unsettled", f.logFields(err)...)
			return
		}
	}
	f.enforcer.log.Warn(what+"; the request is unsettled", f.logFields(why)...)
}

// listUnpermitted lists a request that only monitor mode let through, if it may have succeeded.
func (f *Followup) listUnpermitted(ctx context.Context, result outcome, doubt error, body *lazyBody) {
	switch result {
	case succeeded:
		err := errors.Join(f.route.CheckAbsent(body.read), f.completePlan(body))
		f.leaveUnsettled(ctx, "a request that only monitor mode let through has succeeded", err)
	case inDoubt:
		f.leaveUnsettled(ctx, answerNotSeen, doubt)
	}
}

func (f *Followup) noteUnpermitted(ctx context.Context) error {
	if f.enforcer.graph.CountUnsettled() >= maxUnpermittedNotes {
		return fmt.Errorf("%d requests are unsettled already", maxUnpermittedNotes)
	}
	plan, _ := json.Marshal(f.plan) // never fails for these types
	return f.enforcer.graph.Unsettle(ctx, settle.Unsettled{ID: f.id, Subject: f.subject, Object: f.object, Action: f.action, Plan: plan})
}

// write makes a settlement, which the change trail puts down to a subject's request.
func (e *Enforcer) write(ctx context.Context, s settle.Settlement, subject, decisionID string) error {
	author := strings.TrimSpace(subject + " " + decisionID)
	stillInForce, err := e.graph.Settle(store.WithAuthor(ctx, author), s)
	if stillInForce != "" {
		e.log.Warn("a relationship that a route removes is still in force", "decision_id", decisionID, "reason", stillInForce)
	}
	return err
}
