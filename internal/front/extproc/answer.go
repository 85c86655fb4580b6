package extproc

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"

	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

const (
	detailsAttribute = "response.code_details"
	fromBackend      = "via_upstream"
)

// neverSent matches the details of those of Envoy's own errors that come before it has a connection.
var neverSent = regexp.MustCompile(`^(no_healthy_upstream$|upstream_reset_before_response_started\{(remote_connection_failure|local_connection_failure|connection_timeout)[|}])`)

// next returns the next message about the answer. An Envoy that ignores a change of mode sends more of the request first.
func (c *call) next() (*proc.ProcessingRequest, error) {
	for {
		message, err := c.stream.Recv()
		reply := &proc.ProcessingResponse{}
		switch {
		case message.GetRequestBody() != nil:
			reply.Response = &proc.ProcessingResponse_RequestBody{RequestBody: &proc.BodyResponse{}}
		case message.GetRequestTrailers() != nil:
			reply.Response = &proc.ProcessingResponse_RequestTrailers{RequestTrailers: &proc.TrailersResponse{}}
		default:
			return message, err
		}
		if err := c.stream.Send(reply); err != nil {
			return nil, err
		}
	}
}

// follow returns nil only when Envoy may pass on all that it still holds.
func (c *call) follow(ctx context.Context, v *pep.Verdict) error {
	message, err := c.next()
	if err != nil {
		return err
	}
	head, f := message.GetResponseHeaders(), v.Followup
	switch {
	case head == nil && f == nil:
		return nil
	case head == nil:
		const fault = "response_header_mode must be SEND"
		f.Lost(ctx, errors.New(fault))
		return c.misconfigured(fault)
	case f == nil:
		return c.stream.Send(responseHeadersReply(mutation(nil, nil, v.ResponseHeaders), inbound.NoBody))
	}
	answer, err := readHead(head)
	if err != nil {
		const fault = "forward_rules must let every header through"
		f.Lost(ctx, errors.New(fault))
		return c.misconfigured(fault)
	}
	if details, own := ownError(message, answer); own {
		if neverSent.MatchString(details) {
			f.NeverSent(ctx)
		}
		f.Lost(ctx, fmt.Errorf("the status %d is Envoy's own: %s", answer.Status, details))
		return c.stream.Send(responseHeadersReply(nil, inbound.NoBody))
	}
	sight := f.SightOf(answer.Status)
	if sight == inbound.NoBody || head.GetEndOfStream() {
		edit := f.Answered(ctx, answer)
		if edit.Instead != nil {
			return c.stream.Send(immediate(edit.Instead))
		}
		return c.stream.Send(responseHeadersReply(mutation(edit.Remove, edit.Set, v.ResponseHeaders), inbound.NoBody))
	}
	if err := c.stream.Send(responseHeadersReply(mutation(nil, nil, v.ResponseHeaders), f.Sight())); err != nil {
		return err
	}
	return c.followBody(ctx, f, answer)
}

func (c *call) followBody(ctx context.Context, f *pep.Followup, answer *inbound.Answer) error {
	message, err := c.next()
	if err != nil {
		return err
	}
	// A body that is cut short is no JSON, so it needs no mark. One that trailers follow has none either.
	body := message.GetResponseBody()
	answer.Body, answer.Cut = body.GetBody(), body == nil
	edit := f.Answered(ctx, answer)
	if edit.Instead != nil {
		return c.stream.Send(immediate(edit.Instead))
	} else if body == nil {
		return nil
	}
	change := mutation(edit.Remove, edit.Set, nil)
	if edit.Body != nil {
		change.BodyMutation = &proc.BodyMutation{Mutation: &proc.BodyMutation_Body{Body: edit.Body}}
	}
	return c.stream.Send(&proc.ProcessingResponse{Response: &proc.ProcessingResponse_ResponseBody{ResponseBody: &proc.BodyResponse{Response: change}}})
}

// isEarlyReply reports that Envoy, or an earlier filter, has answered a request that never came as far as ours.
func isEarlyReply(first *proc.ProcessingRequest) bool {
	head := first.GetResponseHeaders()
	if details := attribute(first, detailsAttribute); head == nil || details != "" {
		return head != nil && details != fromBackend
	}
	answer, _ := readHead(head)
	_, own := ownError(first, answer)
	return own
}

func readHead(head *proc.HttpHeaders) (answer *inbound.Answer, err error) {
	answer = &inbound.Answer{Headers: listHeaders(head.GetHeaders())}
	text, _ := answer.Header(":status")
	answer.Status, err = strconv.Atoi(text)
	return answer, err
}

// ownError reports whether an error may be Envoy's and not the backend's. A success always counts as the backend's.
func ownError(message *proc.ProcessingRequest, answer *inbound.Answer) (details string, own bool) {
	if answer.Status/100 < 4 {
		return "", false
	}
	if details = attribute(message, detailsAttribute); details != "" {
		return details, details != fromBackend
	}
	_, timed := answer.Header("x-envoy-upstream-service-time")
	return "or so it must be taken, as the filter's response_attributes lack " + detailsAttribute, timed == 0
}
