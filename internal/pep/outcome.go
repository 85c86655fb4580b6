package pep

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// An outcome is what an answer proves about its request.
type outcome uint8

const (
	// inDoubt proves nothing: the backend may have acted, or not.
	inDoubt outcome = iota
	// succeeded is an answer that the protocol and the route count as success.
	succeeded
	// rejected is a failure in withdraw_on, by which the backend says that it did nothing.
	rejected
	// failed is any other answer of the backend. It may have done a part of the work.
	failed
	// notSent means that the backend never got the request.
	notSent
)

// An ending is an outcome with its particulars.
type ending struct {
	outcome outcome
	failure string // the protocol's name for it, if it was rejected
	doubt   error  // the reason, if it is in doubt
}

// endingOf judges an answer.
func (f *Followup) endingOf(body *lazyBody) ending {
	last := f.endingOfLastAttempt(body)
	if body.answer.Retried && last.outcome != succeeded {
		return ending{doubt: errors.New("the proxy tried the request more than once, and an earlier attempt may have succeeded")}
	}
	return last
}

func (f *Followup) endingOfLastAttempt(body *lazyBody) ending {
	answer := body.answer
	switch {
	case answer.Origin == inbound.BeforeSending:
		return ending{outcome: notSent}
	case answer.Origin != inbound.FromBackend:
		// No status is proof by itself: Envoy gives its own errors to a gRPC client as 200.
		return ending{doubt: fmt.Errorf("the status %d may be the proxy's own: %s", answer.Status, answer.Details)}
	case f.isOtherStatus(answer):
		return ending{outcome: failed}
	}
	switch judged := f.call.Outcome(f.request, answer, body.readReply); {
	case judged.Result == protocol.InDoubt:
		return ending{doubt: judged.Doubt}
	case judged.Result == protocol.Succeeded:
		return ending{outcome: succeeded}
	case slices.Contains(f.route.Withdraw, judged.Failure):
		return ending{outcome: rejected, failure: judged.Failure}
	}
	return ending{outcome: failed}
}

// isOtherStatus reports an answer that is no error, and that the route does not count as a success either.
func (f *Followup) isOtherStatus(answer *inbound.Answer) bool {
	return answer.Status < http.StatusBadRequest && !f.route.Success.Has(answer.Status)
}
