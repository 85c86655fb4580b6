package test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const grpcExample = "../examples/grpc/"

func shippedDescriptors(t *testing.T) *descriptorpb.FileDescriptorSet {
	var set descriptorpb.FileDescriptorSet
	OK(t, proto.Unmarshal(Must(os.ReadFile(grpcExample+"docs.binpb"))(t), &set))
	return &set
}

// exampleMethods returns the methods of docs.proto, by their own names.
func exampleMethods(t *testing.T) map[string]protoreflect.MethodDescriptor {
	files := Must(protodesc.NewFiles(shippedDescriptors(t)))(t)
	services := Must(files.FindFileByPath("docs.proto"))(t).Services()
	methods := map[string]protoreflect.MethodDescriptor{}
	for i := range services.Len() {
		for j := range services.Get(i).Methods().Len() {
			method := services.Get(i).Methods().Get(j)
			methods[string(method.Name())] = method
		}
	}
	return methods
}

func pathOf(method protoreflect.MethodDescriptor) string {
	return "/" + string(method.Parent().FullName()) + "/" + string(method.Name())
}

// grpcExampleProject is the shipped example on free ports, with some replacements.
func grpcExampleProject(t *testing.T, backend, more string, pairs ...string) string {
	config := Must(harness.Rewrite(grpcExample+"sidecar.yaml", append(pairs, "jwks_url: https://login.example.com/keys", "jwks_file: keys.json",
		`# proxy: {listen: "127.0.0.1:8080"`, `proxy: {listen: "127.0.0.1:0"`, "127.0.0.1:3000", backend, ":9191", ":0", ":8282", ":0")...))(t)
	return project(t, "api: {listen: '127.0.0.1:0', admin_token_file: admin.token}\ndecision_timeout: 30s\n"+more, map[string]string{
		"sidecar.yaml":      config,
		"relationships.csv": Must(harness.Rewrite(grpcExample + "relationships.csv"))(t),
		"docs.binpb":        Must(harness.Rewrite(grpcExample + "docs.binpb"))(t),
	})
}

// grpcFrontEnd starts one of proxy, ext_proc and ext_authz, and returns its address.
func grpcFrontEnd(t *testing.T, name string, s sidecar, backend string) string {
	switch name {
	case "ext_proc":
		envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/grpc/envoy.yaml", s.Address["ext_authz"], backend, impatientExtProc, patientExtProc))(t)
		t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
		return envoy.Address
	case "ext_authz": // with the changes that docs/grpc.md asks for
		const (
			withBody   = "with_request_body: {max_request_bytes: 65536, pack_as_bytes: true}"
			ofStream   = "match: {path: /docs.v1.Documents/CheckSpelling}"
			unbuffered = "disable_request_body_buffering: true"
		)
		Contains(t, page(t, "docs/grpc.md"), withBody, ofStream, unbuffered)
		return startEnvoy(t, s, backend, append([]string{
			"validate_mutations: true", "validate_mutations: true\n                      " + withBody,
			"match: {prefix: /invoices/}", ofStream, withBody, unbuffered, "timeout: 2s", "timeout: 60s",
		}, http2Upstream...)...)
	}
	return s.Address["proxy"]
}

// A grpcScript is what the service does with a call.
type grpcScript func(call serviceCall) error

// A serviceCall is a call as the service sees it.
type serviceCall struct {
	grpc.ServerStream
	t      *testing.T
	method protoreflect.MethodDescriptor
}

func (c serviceCall) receive() (string, error) { return receiveJSON(c, c.method.Input()) }

func (c serviceCall) send(text string) error {
	return c.SendMsg(fromJSON(c.t, c.method.Output(), text))
}

// replies is a script that reads the request, and sends the messages. It then ends with err.
func replies(err error, messages ...string) grpcScript {
	return func(call serviceCall) error {
		if _, err := call.receive(); err != nil {
			return err
		}
		for _, text := range messages {
			if err := call.send(text); err != nil {
				return err
			}
		}
		return err
	}
}

// afterHeaders keeps a script's status from coming in an answer that has only trailers.
func afterHeaders(script grpcScript) grpcScript {
	return func(call serviceCall) error {
		if err := call.SendHeader(metadata.Pairs("x-early", "1")); err != nil {
			return err
		}
		return script(call)
	}
}

func fromJSON(t *testing.T, kind protoreflect.MessageDescriptor, text string) *dynamicpb.Message {
	message := dynamicpb.NewMessage(kind)
	if err := protojson.Unmarshal([]byte(text), message); err != nil {
		t.Error(err)
	}
	return message
}

// receiveJSON gives the next message with sorted keys and no spaces.
func receiveJSON(stream interface{ RecvMsg(any) error }, kind protoreflect.MessageDescriptor) (string, error) {
	message := dynamicpb.NewMessage(kind)
	if err := stream.RecvMsg(message); err != nil {
		return "", err
	}
	var value any
	if err := json.Unmarshal([]byte(protojson.MarshalOptions{UseProtoNames: true}.Format(message)), &value); err != nil {
		return "", err
	}
	text, err := json.Marshal(value)
	return string(text), err
}

// A grpcStage is the example behind one front end, between a client and a server of grpc-go. It runs one script at a time.
type grpcStage struct {
	sidecar
	address string
	conn    *grpc.ClientConn
	methods map[string]protoreflect.MethodDescriptor
	script  *atomic.Pointer[grpcScript]
	tokens  map[string]string
}

func newGRPCStage(t *testing.T, front, more string, pairs ...string) *grpcStage {
	script := &atomic.Pointer[grpcScript]{}
	backend := serveGRPC(t, func(server *grpc.Server) {
		services := map[protoreflect.FullName][]grpc.StreamDesc{}
		for name, method := range exampleMethods(t) {
			handle := func(_ any, stream grpc.ServerStream) error { return (*script.Load())(serviceCall{stream, t, method}) }
			service := method.Parent().FullName()
			services[service] = append(services[service], grpc.StreamDesc{StreamName: name, Handler: handle, ClientStreams: true, ServerStreams: true})
		}
		for name, streams := range services {
			server.RegisterService(&grpc.ServiceDesc{ServiceName: string(name), Streams: streams}, nil)
		}
	})
	s := newGRPCStageOn(t, front, backend, more, pairs...)
	s.script = script
	return s
}

// newGRPCStageOn is for a backend of the test's own, which runs no script.
func newGRPCStageOn(t *testing.T, front, backend, more string, pairs ...string) *grpcStage {
	s := &grpcStage{methods: exampleMethods(t), script: &atomic.Pointer[grpcScript]{}, tokens: map[string]string{}}
	s.sidecar = serve(t, grpcExampleProject(t, backend, more, pairs...))
	s.address = grpcFrontEnd(t, front, s.sidecar, backend)
	s.conn = dial(t, s.address)
	for _, user := range []string{"ana", "ben", "dee", "eve"} {
		s.tokens[user] = "Bearer " + issuer.Token(user, nil)
	}
	return s
}

// play sets the script of the next calls. With nil, none may reach the service.
func (s *grpcStage) play(script grpcScript) {
	t := s.t
	if script == nil {
		script = func(call serviceCall) error {
			t.Errorf("%s reached the service", call.method.Name())
			return nil
		}
	}
	s.script.Store(&script)
}

// A clientCall is a call as the client sees it.
type clientCall struct {
	grpc.ClientStream
	t      *testing.T
	method protoreflect.MethodDescriptor
}

// send leaves it to receive to tell why a call has ended.
func (c clientCall) send(text string) { _ = c.SendMsg(fromJSON(c.t, c.method.Input(), text)) }

func (c clientCall) receive() (string, error) { return receiveJSON(c, c.method.Output()) }

// rest reads to the end, and returns the messages and the status as "MESSAGE... Code".
func (c clientCall) rest() (seen string, ending *status.Status) {
	var all []string
	for {
		text, err := c.receive()
		if err == nil {
			all = append(all, text)
			continue
		}
		if !errors.Is(err, io.EOF) {
			ending = status.Convert(err)
		}
		return strings.Join(append(all, ending.Code().String()), " "), ending
	}
}

// open starts a call. A user with no token sends no credential.
func (s *grpcStage) open(ctx context.Context, user, name string, script grpcScript, options ...grpc.CallOption) clientCall {
	s.play(script)
	if token := s.tokens[user]; token != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", token)
	}
	method := s.methods[name]
	stream := Must(s.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, pathOf(method), options...))(s.t)
	return clientCall{stream, s.t, method}
}

// start sends "Method MESSAGE", and nothing more.
func (s *grpcStage) start(ctx context.Context, user, line string, script grpcScript, options ...grpc.CallOption) clientCall {
	name, request, _ := strings.Cut(line, " ")
	call := s.open(ctx, user, name, script, options...)
	call.send(request)
	OK(s.t, call.CloseSend())
	return call
}

// expect makes a whole call. want is as from rest.
func (s *grpcStage) expect(want, user, line string, script grpcScript, options ...grpc.CallOption) (clientCall, *status.Status) {
	s.t.Helper()
	call := s.start(s.t.Context(), user, line, script, options...)
	got, ending := call.rest()
	if got != want {
		s.t.Fatalf("%s %.80s: got %s %q, want %s\n%s", user, line, got, ending.Message(), want, s.Log())
	}
	return call, ending
}

// grpcSteps are parts of a test, by name.
type grpcSteps map[string]func(t *testing.T, s *grpcStage)

// runGRPCSteps gives each front end one stage, on which ana owns doc:a1 and ben doc:b1.
func runGRPCSteps(t *testing.T, front string, steps ...grpcSteps) {
	t.Run(front, func(t *testing.T) {
		t.Parallel()
		s := newGRPCStage(t, front, "")
		const owners = `{"add": [{"from": "user:ana", "label": "owns", "to": "doc:a1"}, {"from": "user:ben", "label": "owns", "to": "doc:b1"}]}`
		Equal(t, s.admin("POST /v1/relationships", owners).Status, http.StatusOK)
		for _, group := range steps {
			for name, step := range group {
				t.Run(name, func(t *testing.T) {
					s.t = t
					step(t, s)
				})
			}
		}
		s.t = t
		Eventually(t, "nothing is buffered", func() bool { return s.metric(bufferedBytes) == 0 })
	})
}
