package grpcproto

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/code"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// maxDetailBytes keeps grpc-message, which escapes can make three times as long, within the 8 KiB of headers that clients take.
const maxDetailBytes = 1 << 10

// onlyStoppedWaiting are the statuses that can follow a change that was made.
var onlyStoppedWaiting = []code.Code{code.Code_CANCELLED, code.Code_DEADLINE_EXCEEDED}

func failureNames() (names []string) {
	for status := code.Code_OK + 1; status <= code.Code_UNAUTHENTICATED; status++ {
		if !slices.Contains(onlyStoppedWaiting, status) {
			names = append(names, status.String())
		}
	}
	return names
}

// statusOf returns the grpc-status of an answer, if that states exactly one.
func statusOf(answer *inbound.Answer) (status code.Code, isStated bool) {
	text, count := answer.GRPCStatus()
	number, err := strconv.ParseUint(text, 10, 31)
	return code.Code(number), count == 1 && err == nil
}

func (*call) Outcome(_ *inbound.Request, answer *inbound.Answer, _ func() (protocol.Reply, error)) protocol.Outcome {
	status, isStated := statusOf(answer)
	switch {
	case answer.Status >= http.StatusBadRequest:
		return protocol.Outcome{Result: protocol.Failed}
	case !isStated || !isCallAnswer(answer):
		return protocol.Outcome{Doubt: errors.New("this is a remote call, and no single grpc-status was seen in an answer of gRPC")}
	case status == code.Code_OK:
		return protocol.Outcome{Result: protocol.Succeeded}
	case slices.Contains(onlyStoppedWaiting, status):
		return protocol.Outcome{Doubt: fmt.Errorf("grpc-status %d says only that someone stopped waiting", status)}
	}
	return protocol.Outcome{Result: protocol.Failed, Failure: code.Code_name[int32(status)]}
}

// statusFor returns the status of gRPC that matches one of a refusal.
func statusFor(refusal int) code.Code {
	switch refusal {
	case http.StatusBadRequest:
		return code.Code_INVALID_ARGUMENT
	case http.StatusUnauthorized:
		return code.Code_UNAUTHENTICATED
	case http.StatusNotFound:
		return code.Code_NOT_FOUND
	case http.StatusConflict:
		return code.Code_ABORTED
	case http.StatusRequestEntityTooLarge, http.StatusTooManyRequests:
		return code.Code_RESOURCE_EXHAUSTED
	case http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return code.Code_UNAVAILABLE
	}
	if refusal >= http.StatusInternalServerError {
		return code.Code_INTERNAL
	}
	return code.Code_PERMISSION_DENIED
}

// Refuse writes an answer that has only trailers.
func (*call) Refuse(r *inbound.Request, refusal protocol.Refusal) *protocol.Response {
	if !isCall(r) {
		return nil
	}
	status := statusFor(refusal.Status)
	if number, isKnown := code.Code_value[refusal.Failure]; isKnown {
		status = code.Code(number)
	}
	message := cmp.Or(refusal.Detail, strings.ToLower(strings.ReplaceAll(status.String(), "_", " ")))
	message = strings.ToValidUTF8(message[:min(len(message), maxDetailBytes)], "")
	if refusal.DecisionID != "" {
		message += " (decision " + refusal.DecisionID + ")"
	}
	response := &protocol.Response{Status: http.StatusOK, GateStatus: refusal.Status, Headers: []inbound.Header{
		{Name: "content-type", Value: contentType},
		{Name: "grpc-status", Value: strconv.Itoa(int(status))},
		{Name: "grpc-message", Value: inbound.PercentEncode(strings.TrimSpace(message))},
	}}
	if refusal.Status < http.StatusBadRequest {
		response.GateStatus = http.StatusForbidden
	}
	return response
}

// Succeed is never called, as the traits say.
func (*call) Succeed(strictjson.Valid) *protocol.Response { return nil }
