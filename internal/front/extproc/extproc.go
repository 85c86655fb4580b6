// Package extproc serves Envoy's ext_proc v3 filter, which shows the sidecar both a request and its answer.
//
// Envoy takes a stream that ends without an error as leave to pass on whatever it still
// has, even when it fails closed. So a stream ends cleanly only once nothing is left to check.
// A refusal is always a reply and never an error, which an Envoy that fails open would let through.
package extproc

import (
	"cmp"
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
		return c.stream.Send(responseHeadersReply(nil, inbound.NeedHeaders))
	}
	if fault := unusable(c.first); fault != "" {
		return c.misconfigured(fault)
	}
	c.readRequest(ctx)
	defer c.request.Claim.Release()
	v := c.check(ctx)
	if !v.Allowed {
		return c.stream.Send(immediate(&v))
	}
	err := c.pass(ctx, &v)
	if err != nil && v.Followup != nil {
		v.Followup.Lost(ctx, fmt.Errorf("the stream from Envoy ended: %w", err))
	}
	return err
}

// check returns a verdict that this stream can still carry out.
func (c *call) check(ctx context.Context) pep.Verdict {
	deciding := ctx
	if c.body.state == bodyToCome {
		deciding, c.body.abandon = context.WithCancel(ctx)
		defer c.body.abandon()
	}
	v := c.enforcer.Check(deciding, observe.ExtProc, &c.request)
	if c.body.state == bodyToCome {
		c.body.state = bodyUnread // a filter's Rego must not ask for it later
	}
	// Asking for the body fixed the modes for the answer, and a reload since then may have made the route need more.
	outdated := c.body.state == bodyFetched && v.Followup != nil && v.Followup.MostNeeded() > c.body.answerNeed
	if !v.Allowed || c.body.state != bodyFailed && !outdated {
		return v
	}
	if v.Followup != nil {
		v.Followup.NeverSent(ctx)
	}
	return v.Failure(http.StatusServiceUnavailable)
}

// pass lets the request through, and stays for the answer if Envoy is to send it.
func (c *call) pass(ctx context.Context, v *pep.Verdict) error {
	set := v.Headers
	if v.Rewrite.Target != "" || c.body.diverted {
		set = append(set, inbound.Header{Name: ":path", Value: cmp.Or(v.Rewrite.Target, c.request.Target)})
	}
	change := mutation(v.Remove, set, nil)
	stays := v.Followup != nil || len(v.ResponseHeaders) > 0
	var reply *proc.ProcessingResponse
	switch {
	case c.body.state == bodyFetched:
		// The headers have had their reply, so the verdict goes with that of the body, which cannot change the modes.
		// Those may be what another route of the pattern needs. Ending the stream is the one way to undo them in time:
		// while Envoy waits for a reply to the answer's headers, it buffers the body, and fails on a long one.
		change.BodyMutation = replaceBody(v.Rewrite.Body)
		reply = requestBodyReply(change)
	case v.Followup != nil:
		reply = requestHeadersReply(change, answerMode(v.Followup.MostNeeded()))
	case stays:
		reply = requestHeadersReply(change, answerMode(inbound.NeedHeaders))
	default:
		reply = requestHeadersReply(change, skipAll)
	}
	if err := c.stream.Send(reply); err != nil || !stays {
		return err
	}
	return c.follow(ctx, v)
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

// misconfigured refuses a request because of a fault in the filter's configuration.
func (c *call) misconfigured(fault string) error {
	c.logOnce(fault)
	if c.first.GetObservabilityMode() {
		return errors.New(fault)
	}
	return c.stream.Send(immediate(new(c.enforcer.Failure(http.StatusServiceUnavailable))))
}

func (s *service) logOnce(fault string) {
	if _, logged := s.logged.LoadOrStore(fault, true); !logged {
		s.log.Error("Envoy's ext_proc filter is set up wrongly; this is logged only once", "fault", fault)
	}
}
