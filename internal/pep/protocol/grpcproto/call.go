package grpcproto

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"

	"google.golang.org/genproto/googleapis/rpc/code"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const contentType = "application/grpc"

var traits = protocol.Traits{
	Name:            "grpc",
	Failures:        failureNames(),
	SuccessNeed:     inbound.NeedTrailers,
	OmitsEmptyLists: true,
	OnlyRefuses:     true, // Envoy cannot send a reply of its own that has a message
}

// A route implements protocol.Protocol.
type route struct {
	descriptors *Descriptors
	method      *method // nil if the route names none, or there are no descriptors
}

func (*route) Traits() *protocol.Traits { return &traits }
func (r *route) Start() protocol.Call   { return (*call)(r) }

func (r *route) Field(side protocol.Side, path []string) (protocol.Field, error) {
	m, err := r.messageOf(r.method, side)
	if err != nil {
		return protocol.Field{}, err
	}
	return m.describe(path)
}

// messageOf returns the type of one side of a method, if that can be read.
func (r *route) messageOf(m *method, which protocol.Side) (*message, error) {
	switch {
	case len(r.descriptors.methods) == 0:
		return nil, errors.New("a gRPC message can be read only with the key descriptors")
	case m == nil:
		return nil, errors.New("a gRPC message can be read only where the path names one method of the descriptors")
	case which == protocol.InRequest && m.request.isStream:
		return nil, fmt.Errorf("%s takes a stream of messages, which cannot be read", m.path)
	case which == protocol.InRequest:
		return m.request.message, nil
	case m.answer.isStream:
		return nil, fmt.Errorf("%s returns a stream of messages, which cannot be read", m.path)
	}
	return m.answer.message, nil
}

// A call implements protocol.Call. It needs no state of its own.
type call route

// hasProtobuf is false for +json, which some servers read as protobuf all the same, and for gRPC-Web and Connect.
func hasProtobuf(head headed) bool {
	label, count := head.Header("content-type")
	return count == 1 && (label == contentType || label == contentType+"+proto")
}

func isCall(r *inbound.Request) bool { return r.Method == http.MethodPost && hasProtobuf(r) }

func isCallAnswer(answer *inbound.Answer) bool {
	return answer.Status == http.StatusOK && hasProtobuf(answer)
}

// Admit reads no body, so that streams flow.
func (*call) Admit(r *inbound.Request) (protocol.Admission, error) {
	if !isCall(r) {
		return protocol.NeedsRoute, inbound.Refuse("this route takes only gRPC: a POST of %[1]s or %[1]s+proto", contentType)
	}
	return protocol.NeedsRoute, nil
}

func (*call) Operation() string { return "" }

func (c *call) Body(r *inbound.Request) (strictjson.Valid, error) {
	return c.readRequest(r, c.method, asStated)
}

func (c *call) ForRego(r *inbound.Request) (strictjson.Valid, error) {
	m := c.method
	if m == nil {
		m = c.descriptors.methods[r.Target]
	}
	return c.readRequest(r, m, asServed)
}

func (c *call) readRequest(r *inbound.Request, m *method, v view) (strictjson.Valid, error) {
	schema, err := (*route)(c).messageOf(m, protocol.InRequest)
	if err != nil {
		return nil, inbound.AsRefusal(err)
	}
	body, err := r.WholeBody()
	if err != nil {
		return nil, err
	}
	if r.LossyBody && bytes.IndexByte(body, '!') >= 0 {
		return nil, inbound.Refuse("the proxy may have changed bytes of the message: " +
			"Envoy needs pack_as_bytes on its ext_authz filter, and ignores it on a route")
	}
	data, err := unframe(body, r, &r.Claim, r.BodyLimit())
	if err != nil {
		return nil, blame(err)
	}
	valid, err := render(schema, data, v, &r.Claim, r.BodyLimit())
	return valid, blame(err)
}

// blame makes a refusal of any error that is the client's fault.
func blame(err error) error {
	if errors.Is(err, inbound.ErrNoRoom) {
		return err
	}
	return inbound.AsRefusal(err)
}

func (*call) Look(_ *inbound.Request, answer *inbound.Answer) protocol.Head {
	if !isCallAnswer(answer) {
		return protocol.Head{IsError: answer.Status >= http.StatusBadRequest}
	}
	status, isStated := statusOf(answer)
	_, inHeaders := answer.Header("grpc-status") // only then can no message follow
	return protocol.Head{
		IsError:     isStated && status != code.Code_OK && inHeaders > 0,
		IsNotFound:  isStated && status == code.Code_NOT_FOUND,
		IsReadable:  true,
		OutcomeNeed: inbound.NeedTrailers,
	}
}

func (c *call) Read(answer *inbound.Answer) (protocol.Reply, error) {
	schema, err := (*route)(c).messageOf(c.method, protocol.InAnswer)
	_, codings := answer.Header("content-encoding")
	switch {
	case err != nil:
		return nil, err
	case !isCallAnswer(answer) || codings > 0:
		return nil, errors.New("the answer is not plain gRPC")
	}
	if err := answer.CheckBody(); err != nil {
		return nil, err
	}
	if len(answer.Body) == 0 {
		status, isStated := statusOf(answer)
		return &reply{isError: !isStated || status != code.Code_OK}, nil
	}
	data, err := unframe(answer.Body, answer, &answer.Claim, inbound.MaxAnswerBytes)
	if err != nil {
		return nil, err
	}
	valid, err := render(schema, data, asStated, &answer.Claim, inbound.MaxAnswerBytes)
	if err != nil {
		return nil, err
	}
	return &reply{schema: schema, data: data, document: inbound.Document{Valid: valid}, claim: &answer.Claim}, nil
}
