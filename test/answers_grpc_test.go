package test

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

var http2Upstream = []string{"{http_protocol_options: {}}", "{http2_protocol_options: {}}"}

// echoUntilTold sends each number back, until it gets one that is not zero. That is its status, or with 100, success.
func echoUntilTold(_ any, stream grpc.ServerStream) error {
	for {
		var number wrapperspb.UInt32Value
		if err := stream.RecvMsg(&number); err != nil {
			return err
		}
		if number.Value != 0 {
			return status.Error(codes.Code(number.Value%100), "as told")
		}
		if err := stream.SendMsg(&number); err != nil {
			return err
		}
	}
}

func TestARealGRPCCallSucceedsOnlyWithTheStatusZero(t *testing.T) {
	t.Parallel()
	backend := serveGRPC(t, func(server *grpc.Server) {
		submit := grpc.StreamDesc{StreamName: "Submit", Handler: echoUntilTold, ClientStreams: true, ServerStreams: true}
		server.RegisterService(&grpc.ServiceDesc{ServiceName: "Invoices", Streams: []grpc.StreamDesc{submit}}, nil)
	})
	const route = "routes:\n  - {match: POST /Invoices/Submit, object: 'invoice:{header.x-id}', action: submit}\n"
	s := &stage{sidecar: serve(t, answersProject(t, "", "routes:\n", route))}
	conn := dial(t, extProcWith(http2Upstream...)(t, s.sidecar, backend))
	for ending, want := range map[uint32]fate{100: succeeded, uint32(codes.FailedPrecondition): failed, uint32(codes.DeadlineExceeded): inDoubt} {
		// With no message first, the status comes in the headers.
		for messages := range 3 {
			Equal(t, s.fateOf(func(line string) {
				ctx := metadata.AppendToOutgoingContext(t.Context(), "x-user", "dee", "x-id", strings.Split(line, "/")[2])
				call := Must(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/Invoices/Submit"))(t)
				for range messages {
					OK(t, call.SendMsg(wrapperspb.UInt32(0)))
					OK(t, call.RecvMsg(&wrapperspb.UInt32Value{})) // so the stream flows
				}
				OK(t, call.SendMsg(wrapperspb.UInt32(ending)))
				err := call.RecvMsg(&wrapperspb.UInt32Value{})
				if want != succeeded {
					Equal(t, status.Code(err), codes.Code(ending))
					return
				}
				Is(t, err, io.EOF)
				Equal(t, len(s.history("label=succeeded(submit)&to=invoice:"+strings.Split(line, "/")[2])), 1)
			}), want)
		}
	}
}

// trailing is a script that adds trailers to another. They come as name, value, name, value.
func trailing(script http.HandlerFunc, trailers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		script(w, r)
		w.(http.Flusher).Flush()
		for i := 0; i < len(trailers); i += 2 {
			w.Header().Add(http.TrailerPrefix+trailers[i], trailers[i+1])
		}
	}
}

func TestAnAnswerOfARemoteCallIsJudgedByItsOwnStatus(t *testing.T) {
	t.Parallel()
	call := func(contentType string, headers ...string) http.HandlerFunc {
		return gives(200, "message", append(headers, "Content-Type", contentType)...)
	}
	const plain = "application/grpc"
	withTrailers := "response_body_mode: BUFFERED, response_trailer_mode: SEND}"
	for name, front := range map[string]frontEnd{
		"proxy":                     frontEnds["proxy"],
		"ext_proc":                  {start: extProcWith(http2Upstream...)},
		"ext_proc with fixed modes": {start: extProcWith(append(append(http2Upstream, fixedModes...), "response_body_mode: BUFFERED}", withTrailers)...)},
	} {
		s := newStage(t, front, "")
		for i, c := range []struct {
			script http.HandlerFunc
			want   fate
		}{
			{trailing(call(plain), "Grpc-Status", "0"), succeeded},
			{trailing(call("Application/GRPC+proto"), "Grpc-Status", "9"), failed},
			{gives(200, "", "Grpc-Status", "14"), failed}, // as a second Envoy gives its own errors
			{trailing(call(plain), "Grpc-Status", "1"), inDoubt},
			{trailing(call(plain), "Grpc-Status", "0", "Grpc-Status", "9"), inDoubt},
			{trailing(call(plain), "Grpc-Message", "no status"), inDoubt},
			{gives(200, "", "Grpc-Status", "0"), succeeded},
			{trailing(call(plain, "Grpc-Status", "0"), "Grpc-Status", "13"), inDoubt},
			{call(plain), inDoubt},
			{call("application/grpc-web+proto"), inDoubt},
			{call("application/connect+json"), inDoubt},
			{func(w http.ResponseWriter, r *http.Request) { trailing(call(plain))(w, r); hangsUp(w, r) }, inDoubt},
		} {
			got := s.fateOf(func(line string) { _, _ = s.try(t.Context(), "dee", line, c.script) })
			Equal(t, [3]any{name, i, got}, [3]any{name, i, c.want})
		}
		maintenancePage := func(line string) { s.expect(200, "dee", line, call("text/html"), "Content-Type", plain) }
		Equal(t, s.fateOf(maintenancePage), inDoubt)
	}
}

func TestTheTrailersOfAFilteredListAreRemoved(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnd{start: extProcWith(http2Upstream...)}, "")
	client := &http.Transport{Protocols: &http.Protocols{}}
	client.Protocols.SetUnencryptedHTTP2(true)
	for target, want := range map[string]string{"/docs": "", "/docs/1": "4"} {
		request := Must(http.NewRequest(http.MethodGet, "http://"+s.address+target, nil))(t)
		request.Header.Set("X-User", "ana")
		request.Header.Set("X-Script", s.register(target, trailing(gives(200, wholeList), "X-Total-Count", "4")))
		response := Must(client.RoundTrip(request))(t) //nolint:bodyclose // Read does
		Equal(t, Must(harness.Read(response))(t).Status, http.StatusOK)
		Equal(t, response.Trailer.Get("X-Total-Count"), want)
	}
}
