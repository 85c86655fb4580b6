package extproc

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"testing"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	filter "github.com/envoyproxy/go-control-plane/envoy/extensions/filters/http/ext_proc/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/grpc"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// The tests in ./test run a real Envoy. These break the stream, and send messages in orders, that it cannot be made to.

const configuration = `version: 1
model: {types: [user, doc], labels: {owns: [user -> doc]}}
policy:
  principals: [{name: anyone, match: always}]
  rules: [{principal: anyone, object: "doc:1", actions: ["*"], effect: allow}]
subject: [{header: {type: user, name: x-user}}]
routes:
  - {match: /plain, object: "doc:{body.id}", action: read}
  - {match: /call, object: "doc:{body.id}", action: call, on_success: {}}
  - {match: /delete, object: "doc:{body.id}", action: delete, on_success: {forget: ["{object}"]}}
  - {match: /create, object: "doc:1", action: create, on_success: {status: 200, add: ["{subject} owns doc:{response.body.id}"]}}
  - {match: /list, object: "doc:{body.id}", action: list, filter: {items: ".", object: "doc:{item}", action: read}}
`

type message = *proc.ProcessingRequest

func headers(pairs ...string) *core.HeaderMap {
	all := &core.HeaderMap{}
	for i := 0; i < len(pairs); i += 2 {
		all.Headers = append(all.Headers, &core.HeaderValue{Key: pairs[i], RawValue: []byte(pairs[i+1])})
	}
	return all
}

func requestTo(path string) message {
	head := &proc.HttpHeaders{Headers: headers(":method", "POST", ":path", path, ":authority", "a", "x-user", "ana")}
	modes := &proc.ProtocolConfiguration{RequestBodyMode: filter.ProcessingMode_BUFFERED, ResponseBodyMode: filter.ProcessingMode_BUFFERED}
	return &proc.ProcessingRequest{ProtocolConfig: modes, Request: &proc.ProcessingRequest_RequestHeaders{RequestHeaders: head}}
}

func answerOf(contentType string) message {
	head := &proc.HttpHeaders{Headers: headers(":status", "200", "content-type", contentType, "x-envoy-upstream-service-time", "1")}
	return &proc.ProcessingRequest{Request: &proc.ProcessingRequest_ResponseHeaders{ResponseHeaders: head}}
}

func answerBodyOf(text string) message {
	return &proc.ProcessingRequest{Request: &proc.ProcessingRequest_ResponseBody{ResponseBody: &proc.HttpBody{Body: []byte(text)}}}
}

var (
	sentBody = &proc.ProcessingRequest{Request: &proc.ProcessingRequest_RequestBody{
		RequestBody: &proc.HttpBody{Body: []byte(`{"id": 1}`), EndOfStream: true},
	}}
	sentTrailers   = &proc.ProcessingRequest{Request: &proc.ProcessingRequest_RequestTrailers{RequestTrailers: &proc.HttpTrailers{}}}
	answerTrailers = &proc.ProcessingRequest{Request: &proc.ProcessingRequest_ResponseTrailers{
		ResponseTrailers: &proc.HttpTrailers{Trailers: headers("grpc-status", "0")},
	}}
	jsonAnswer, grpcAnswer = answerOf("application/json"), answerOf("application/grpc")
)

// A script is Envoy's side of a stream, which breaks at its breakAt-th call, if that is not zero.
type script struct {
	grpc.ServerStream
	messages       []message
	replies        []*proc.ProcessingResponse
	calls, breakAt int
}

func (s *script) broken() bool {
	s.calls++
	return s.breakAt > 0 && s.calls >= s.breakAt
}

func (s *script) Context() context.Context { return context.Background() }

func (s *script) Recv() (message, error) {
	if s.broken() || len(s.messages) == 0 {
		return nil, io.EOF
	}
	next := s.messages[0]
	s.messages = s.messages[1:]
	return next, nil
}

func (s *script) Send(reply *proc.ProcessingResponse) error {
	if s.broken() {
		return errors.New("the stream is broken")
	}
	s.replies = append(s.replies, reply)
	return nil
}

// refusal returns the status of the sidecar's own answer, or zero.
func (s *script) refusal() int {
	return int(s.replies[len(s.replies)-1].GetImmediateResponse().GetStatus().GetCode())
}

// process runs a stream on a new graph. It reports whether a success was recorded.
func process(t *testing.T, mode string, s *script) (succeeded bool, err error) {
	dir := Dir(t, map[string]string{"sidecar.yaml": configuration + "mode: " + mode})
	cfg := Must(config.Load(filepath.Join(dir, "sidecar.yaml"), config.Everything))(t)
	graph := Must(pip.Open(t.Context(), cfg.Model, pip.Options{}))(t)
	defer graph.Close()
	engine := Must(pdp.New(t.Context(), graph, cfg.Policy, cfg.Cache))(t)
	defer engine.Close()
	enforcer := pep.NewEnforcer(engine, graph.System(), cfg.Parts().State, Must(observe.New(t.Context(), &settings.File{}, nil, Quiet))(t), Quiet)
	err = (&service{enforcer: enforcer, log: Quiet}).Process(s)
	Equal(t, enforcer.Bodies.Used(), 0)
	return len(Must(graph.History(t.Context(), pip.Filter{Label: "succeeded(*)"}, pip.Relationship{}, 1))(t)) > 0, err
}

// Envoy passes on whatever it still has when a stream ends cleanly.
func TestAStreamThatBreaksEndsInAnErrorAndNoEarlySuccess(t *testing.T) {
	for _, messages := range [][]message{
		{requestTo("/call"), sentBody, sentTrailers, grpcAnswer, answerBodyOf("a message"), answerTrailers},
		{requestTo("/create"), sentBody, jsonAnswer, answerBodyOf(`{"id": 7}`)},
	} {
		calls := 2 * len(messages)
		for breakAt := 1; breakAt <= calls+1; breakAt++ {
			succeeded, err := process(t, "enforce", &script{messages: messages, breakAt: breakAt})
			Equal(t, [3]any{breakAt, succeeded, err == nil}, [3]any{breakAt, breakAt >= calls, breakAt > calls})
		}
	}
}

func TestAMessageOutOfOrderLetsNothingUncheckedPass(t *testing.T) {
	old, observed := requestTo("/create"), requestTo("/create")
	old.ProtocolConfig, observed.ObservabilityMode = nil, true
	for name, c := range map[string]struct {
		mode     string
		messages []message
		refusal  int
		fails    bool
	}{
		"an old Envoy":                    {"enforce", []message{old}, 503, false},
		"observability_mode":              {"enforce", []message{observed}, 0, true},
		"no body of the request":          {"monitor", []message{requestTo("/delete"), sentTrailers}, 503, false},
		"no headers of an answer":         {"enforce", []message{requestTo("/plain"), sentBody, answerBodyOf("")}, 0, false},
		"no body of a list":               {"enforce", []message{requestTo("/list"), sentBody, jsonAnswer, answerTrailers}, 502, false},
		"no body with an id":              {"enforce", []message{requestTo("/create"), jsonAnswer, answerTrailers}, 0, false},
		"no trailers of a list":           {"enforce", []message{requestTo("/list"), sentBody, jsonAnswer, answerBodyOf("[1]")}, 0, false},
		"other headers, and not trailers": {"enforce", []message{requestTo("/call"), sentBody, grpcAnswer, jsonAnswer}, 0, true},
	} {
		s := &script{messages: c.messages}
		succeeded, err := process(t, c.mode, s)
		Equal(t, [3]any{name, succeeded, err != nil}, [3]any{name, false, c.fails})
		if !c.fails {
			Equal(t, [2]any{name, s.refusal()}, [2]any{name, c.refusal})
		}
	}
}
