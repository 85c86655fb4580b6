package pep

import (
	"context"
	"errors"
	"net/http"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// answerItself ends a permitted request on a route with the key answer, which the backend never sees.
// The client hears of success only once the effects are durable.
func (f *Followup) answerItself(ctx context.Context, headers []inbound.Header) Verdict {
	if len(f.plan.Effects.Succeeded) == 0 {
		return *f.succeed(f.route.OwnStatus, headers, "") // the route writes nothing
	}
	s := settle.Settlement{Effects: f.plan.Effects, Thorough: true}
	if f.note != nil {
		s.ID = f.id
	}
	ctx, cancel := f.writeContext(ctx)
	defer cancel()
	err := f.enforcer.write(ctx, s, f.subject, f.id)
	if errors.Is(err, settle.ErrConflict) {
		return f.refuseEffects(ctx, err)
	}
	if err != nil {
		f.enforcer.log.Error("a route's effects could not be written", f.logFields(err)...)
		return *f.refuse(http.StatusServiceUnavailable, "")
	}
	f.enforcer.Observer.Answers.Count(observe.Applied)
	return *f.succeed(f.route.OwnStatus, headers, "")
}

func (f *Followup) refuseEffects(ctx context.Context, conflict error) Verdict {
	f.enforcer.log.Warn("a route's effects were refused", f.logFields(conflict)...)
	if f.note != nil {
		f.settleUnchanged(ctx)
	}
	if errors.Is(conflict, settle.ErrForgotten) {
		return *f.refuse(http.StatusConflict, "what the request names has just been deleted")
	}
	return *f.refuse(http.StatusConflict, "the relationship is held outside the sidecar's store, and cannot be removed here")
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

// succeed makes a success of the sidecar's own. body is JSON, or empty.
func (f *Followup) succeed(status int, headers []inbound.Header, body string) *Verdict {
	v := f.reply(status, headers)
	var document strictjson.Valid
	if body != "" {
		document = strictjson.Valid(body)
		v.setHeaders(jsonType)
		v.Body = body
	}
	v.take(f.call.Succeed(document))
	return v
}

// withoutContent stands in for a failure of the backend, and says only which failure it was.
func (f *Followup) withoutContent(status int, failure string) *Verdict {
	v := f.reply(status, nil)
	v.take(f.call.Refuse(f.request, protocol.Refusal{Status: http.StatusConflict, DecisionID: f.id, Failure: failure}))
	return v
}
