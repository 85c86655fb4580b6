package protocol

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// HTTP is the protocol of a route that names none. Its bodies are JSON, with no schema.
var HTTP Protocol = plain{}

// ErrNotJSON refuses a request whose body a route of plain HTTP reads.
var ErrNotJSON = inbound.Refuse("the body must be JSON in UTF-8, and its content type must say so")

// Some of gRPC's statuses.
const (
	grpcOK               = 0
	grpcCancelled        = 1
	grpcDeadlineExceeded = 4
)

// plain has no state, and so is its own Call.
type plain struct{}

var plainTraits Traits

func (plain) Traits() *Traits                                    { return &plainTraits }
func (plain) Field(Side, []string) (Field, error)                { return Field{}, nil }
func (plain) Start() Call                                        { return plain{} }
func (plain) Admit(*inbound.Request) (Admission, error)          { return NeedsRoute, nil }
func (plain) Operation() string                                  { return "" }
func (plain) ForRego(*inbound.Request) (strictjson.Valid, error) { return nil, nil }
func (plain) Refuse(*inbound.Request, Refusal) *Response         { return nil }
func (plain) Succeed(strictjson.Valid) *Response                 { return nil }

func (plain) Body(r *inbound.Request) (strictjson.Valid, error) {
	if !r.MayHaveBody() {
		return nil, nil
	}
	// One text can be both JSON and a form, with different values in each.
	mediaType, _, err := r.BodyType()
	if err != nil || !inbound.IsJSON(mediaType) {
		return nil, ErrNotJSON
	}
	data, err := r.WholeBody()
	if err != nil {
		return nil, err
	}
	body, err := strictjson.CheckStrictly(data)
	return body, inbound.AsRefusal(err)
}

func (plain) Look(r *inbound.Request, answer *inbound.Answer) Head {
	head := Head{
		IsError:    answer.Status >= http.StatusBadRequest,
		IsNotFound: answer.Status == http.StatusNotFound,
		IsReadable: answer.MayBeJSON(),
	}
	if !head.IsError && isRemoteCall(r, answer) {
		head.OutcomeNeed = inbound.NeedTrailers
	}
	return head
}

// isRemoteCall reports whether an answer's HTTP status is no proof of success, even on a route that names no protocol.
// That includes a plain 200 to a remote call, such as a maintenance page, which its client takes for a failure.
func isRemoteCall(r *inbound.Request, answer *inbound.Answer) bool {
	return inbound.IsRPC(answer.Headers) || inbound.IsRPC(r.Headers) && answer.Status == http.StatusOK
}

func (plain) Outcome(r *inbound.Request, answer *inbound.Answer, _ func() (Reply, error)) Outcome {
	switch {
	case answer.Status >= http.StatusBadRequest:
		return Outcome{Result: Failed, Failure: strconv.Itoa(answer.Status)}
	case !isRemoteCall(r, answer):
		return Outcome{Result: Succeeded}
	}
	text, count := answer.GRPCStatus()
	status, err := strconv.ParseUint(text, 10, 32)
	switch {
	case count != 1 || err != nil:
		return Outcome{Doubt: errors.New("this is a remote call, and no single grpc-status was seen")}
	case status == grpcOK:
		return Outcome{Result: Succeeded}
	case status == grpcCancelled || status == grpcDeadlineExceeded:
		return Outcome{Doubt: fmt.Errorf("grpc-status %d says only that someone stopped waiting", status)}
	}
	return Outcome{Result: Failed}
}

func (plain) Read(answer *inbound.Answer) (Reply, error) {
	document, err := answer.JSON()
	if err != nil {
		return nil, err
	}
	return &plainReply{document: document, claim: &answer.Claim}, nil
}

type plainReply struct {
	document inbound.Document
	claim    *inbound.Claim
}

func (r *plainReply) Document() inbound.Document { return r.document }
func (r *plainReply) IsError() bool              { return false }

func (r *plainReply) Encode(cut *Cut) (*Encoded, error) {
	if cut == nil {
		return nil, nil
	}
	// What the cut leaves is at most as long.
	if err := r.claim.Grow(len(r.document.Valid)); err != nil {
		return nil, err
	}
	return &Encoded{Body: cut.Apply(r.document.Valid)}, nil
}
