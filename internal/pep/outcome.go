package pep

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// An outcome is what an answer proves about its request.
type outcome uint8

const (
	// inDoubt proves nothing: the backend may have acted, or not.
	inDoubt outcome = iota
	// succeeded is a status that the route counts as success.
	succeeded
	// rejected is a status in withdraw_on, by which the backend says that it did nothing.
	rejected
	// failed is any other answer of the backend. It may have done a part of the work.
	failed
	// notSent means that the backend never got the request.
	notSent
)

// Some of gRPC's statuses.
const (
	grpcOK               = 0
	grpcCancelled        = 1
	grpcDeadlineExceeded = 4
)

// outcomeOf judges an answer. With inDoubt, it also gives the reason.
func (f *Followup) outcomeOf(answer *inbound.Answer) (outcome, error) {
	result, doubt := f.outcomeOfLastAttempt(answer)
	if answer.Retried && result != succeeded {
		return inDoubt, errors.New("the proxy tried the request more than once, and an earlier attempt may have succeeded")
	}
	return result, doubt
}

func (f *Followup) outcomeOfLastAttempt(answer *inbound.Answer) (outcome, error) {
	switch {
	case answer.Origin == inbound.BeforeSending:
		return notSent, nil
	case answer.Origin != inbound.FromBackend:
		// No status is proof by itself: Envoy gives its own errors to a gRPC client as 200.
		return inDoubt, fmt.Errorf("the status %d may be the proxy's own: %s", answer.Status, answer.Details)
	case f.route.Withdraw.Has(answer.Status):
		return rejected, nil
	case !f.route.Success.Has(answer.Status):
		return failed, nil
	case f.needsGRPCStatus(answer):
		return outcomeOfCall(answer)
	}
	return succeeded, nil
}

// needsGRPCStatus reports whether an answer's HTTP status is no proof of success.
// That includes a plain 200 to a remote call, such as a maintenance page, which its client takes for a failure.
func (f *Followup) needsGRPCStatus(answer *inbound.Answer) bool {
	return inbound.IsRPC(answer.Headers) || f.isRPC && answer.Status == http.StatusOK
}

func outcomeOfCall(answer *inbound.Answer) (outcome, error) {
	text, count := answer.GRPCStatus()
	status, err := strconv.ParseUint(text, 10, 32)
	switch {
	case count != 1 || err != nil:
		return inDoubt, errors.New("this is a remote call, and no single grpc-status was seen")
	case status == grpcOK:
		return succeeded, nil
	case status == grpcCancelled || status == grpcDeadlineExceeded:
		return inDoubt, fmt.Errorf("grpc-status %d says only that someone stopped waiting", status)
	}
	return failed, nil
}
