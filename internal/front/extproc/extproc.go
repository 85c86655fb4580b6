// Package extproc serves Envoy's ext_proc v3 filter, which shows the sidecar both a request and its answer.
//
// Envoy takes a stream that ends without an error as leave to pass on whatever it still
// holds, even when it fails closed. So a stream ends cleanly only once nothing is left to check.
// A refusal is always a reply and never an error, which an Envoy that fails open would let through.
package extproc

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"

	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// Register adds the service to a server.
func Register(server *grpc.Server, enforcer *pep.Enforcer, log *slog.Logger) {
	proc.RegisterExternalProcessorServer(server, &service{enforcer: enforcer, log: log})
}

type service struct {
	proc.UnimplementedExternalProcessorServer
	enforcer *pep.Enforcer
	log      *slog.Logger
	logged   sync.Map // the faults of the filter's configuration that have been logged
}

// A call is one stream: one request, and its answer.
type call struct {
	*service
	stream  proc.ExternalProcessor_ProcessServer
	first   *proc.ProcessingRequest
	request inbound.Request
	body    requestBody
}

func (s *service) Process(stream proc.ExternalProcessor_ProcessServer) error {
	first, err := stream.Recv()
	if err == nil {
		err = (&call{service: s, stream: stream, first: first}).run(stream.Context())
	}
	if err != nil {
		return status.Error(codes.Aborted, err.Error())
	}
	return nil
}

func (c *call) run(ctx context.Context) error {
	if isEarlyReply(c.first) {
		return c.stream.Send(responseHeadersReply(nil, inbound.NoBody))
	}
	if fault := unusable(c.first); fault != "" {
		return c.misconfigured(fault)
	}
	c.readRequest(ctx)
	deciding := ctx
	if c.body.toCome {
		deciding, c.body.abandon = context.WithCancel(ctx)
		defer c.body.abandon()
	}
	v := c.enforcer.Check(deciding, observe.ExtProc, &c.request)
	c.body.toCome = false // a filter's Rego must not ask for it later
	f := v.Followup
	if v.Allowed && (c.body.err != nil || f != nil && c.body.asked && f.Sight() > c.body.sight) {
		// No reply can carry the verdict any more, or a reload has outdated the modes that Envoy was given.
		if v = unavailable(); f != nil {
			f.NeverSent(ctx)
		}
	}
	if !v.Allowed {
		return c.stream.Send(immediate(&v))
	}
	err := c.stream.Send(c.allow(&v))
	if err == nil && (f != nil || len(v.ResponseHeaders) > 0 || c.body.asked) {
		err = c.follow(ctx, &v)
	}
	if err != nil && f != nil {
		f.Lost(ctx, fmt.Errorf("the stream from Envoy ended: %w", err))
	}
	return err
}

// allow lets the request through, and turns off the messages that are not needed.
func (c *call) allow(v *pep.Verdict) *proc.ProcessingResponse {
	if c.body.asked {
		set := v.Headers
		if c.body.diverted {
			set = append(set, inbound.Header{Name: ":path", Value: c.request.Target})
		}
		return &proc.ProcessingResponse{Response: &proc.ProcessingResponse_RequestBody{RequestBody: &proc.BodyResponse{Response: mutation(v.Remove, set, nil)}}}
	}
	mode := skipAll
	if v.Followup != nil {
		mode = answerMode(v.Followup.Sight())
	} else if len(v.ResponseHeaders) > 0 {
		mode = answerMode(inbound.NoBody)
	}
	return requestHeadersReply(mutation(v.Remove, v.Headers, nil), mode)
}

// unusable says why no request can be judged behind this filter, or is empty.
func unusable(first *proc.ProcessingRequest) string {
	streams := func(mode filter.ProcessingMode_BodySendMode) bool {
		return mode > filter.ProcessingMode_BUFFERED_PARTIAL
	}
	switch config := first.GetProtocolConfig(); {
	case first.GetObservabilityMode():
		return "observability_mode is on, so Envoy ignores every refusal; to try a policy out, use mode: monitor"
	case first.GetRequestHeaders() == nil:
		return "request_header_mode must be SEND"
	case streams(config.GetRequestBodyMode()) || streams(config.GetResponseBodyMode()):
		return "request_body_mode must be BUFFERED_PARTIAL and response_body_mode BUFFERED"
	}
	return ""
}

// reach says whether Envoy will hold an answer back until it has been seen. Only the configured
// modes count: whether Envoy will honour a change of mode cannot be known in advance.
func reach(config *proc.ProtocolConfiguration) (inbound.Reach, string) {
	switch {
	case config == nil:
		return inbound.Reply, "this Envoy is too old to say how its ext_proc filter is set up"
	case config.GetResponseBodyMode() != filter.ProcessingMode_BUFFERED:
		return inbound.Reply, "the ext_proc filter's response_body_mode must be BUFFERED, not " + config.GetResponseBodyMode().String()
	}
	return inbound.Follow, ""
}

func (c *call) misconfigured(fault string) error {
	if _, logged := c.logged.LoadOrStore(fault, true); !logged {
		c.log.Error("Envoy's ext_proc filter is set up wrongly; this is logged only once", "fault", fault)
	}
	if c.first.GetObservabilityMode() {
		return errors.New(fault)
	}
	return c.stream.Send(immediate(new(unavailable())))
}

func unavailable() pep.Verdict {
	return pep.Verdict{
		Status: http.StatusServiceUnavailable, Body: `{"title":"Service Unavailable","status":503}`,
		Headers: []inbound.Header{{Name: "content-type", Value: "application/problem+json"}},
	}
}
