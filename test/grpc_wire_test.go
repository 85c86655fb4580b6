package test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The tests here send and answer bytes that no gRPC library would.

func grpcFrame(flag byte, message string) string {
	n := len(message)
	return string([]byte{flag, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}) + message
}

func plainFrame(message string) string { return grpcFrame(0, message) }

func onlyH2C() *http.Protocols {
	var protocols http.Protocols
	protocols.SetUnencryptedHTTP2(true)
	return &protocols
}

// sendBytes makes a call as ana. Headers come as name, value, name, value. Its reply has no status if the stream broke.
func (s *grpcStage) sendBytes(method, body string, headers ...string) harness.Reply {
	// As from a gRPC client, there is no Content-Length.
	request := Must(http.NewRequest(http.MethodPost, "http://"+s.address+pathOf(s.methods[method]), io.MultiReader(strings.NewReader(body))))(s.t)
	for pair := range slices.Chunk(append([]string{"Authorization", s.tokens["ana"], "Content-Type", "application/grpc", "Te", "trailers"}, headers...), 2) {
		request.Header.Set(pair[0], pair[1])
	}
	client := &http.Transport{Protocols: onlyH2C()}
	defer client.CloseIdleConnections()
	response, err := client.RoundTrip(request) //nolint:bodyclose // Read does
	if err != nil {
		return harness.Reply{}
	}
	reply, _ := harness.Read(response)
	return reply
}

// idA1 and idB1 are messages whose first field is that text.
const idA1, idB1 = "\x0a\x02a1", "\x0a\x02b1"

func refusesWhatHasTwoReadings(t *testing.T, s *grpcStage) {
	s.play(replies(nil, `{"id":"a1"}`))
	Equal(t, s.sendBytes("Get", plainFrame(idA1), "Content-Type", "application/grpc+proto").Body, plainFrame(idA1))

	s.play(nil)
	for _, c := range []struct{ body, encoding, want string }{
		{plainFrame(idA1) + plainFrame(idB1), "identity", "more than one message"},
		{plainFrame(idA1 + idB1), "identity", "repeated"},
		{plainFrame(idB1 + idA1), "identity", "repeated"},
		{plainFrame(idA1 + "\x8a\x00\x02b1"), "identity", "repeated"}, // under a padded tag
		{plainFrame(idA1 + "\x12\x02b1"), "identity", "does not accept"},
		{plainFrame(idA1)[:7], "identity", "cut short"},
		{grpcFrame(1, gzipped(idA1)), "deflate", "does not say gzip"},
		{grpcFrame(1, gzipped(idA1+strings.Repeat("\x00", inbound.DefaultMaxBody))), "gzip", "too long"},
	} {
		reply := s.sendBytes("Get", c.body, "Grpc-Encoding", c.encoding)
		Equal(t, [2]string{c.want, reply.Header.Get("Grpc-Status")}, [2]string{c.want, "3"})
		Contains(t, reply.Header.Get("Grpc-Message"), c.want)
	}
	for _, label := range []string{
		"application/grpc+json", "application/grpc-web+proto", "application/grpc-web-text", "application/connect+proto", "application/proto",
	} {
		for _, method := range []string{"Get", "CheckSpelling"} {
			reply := s.sendBytes(method, plainFrame(idA1), "Content-Type", label)
			// To what it takes for a gRPC client, Envoy gives the body as the message of a status.
			Contains(t, reply.Body+reply.Header.Get("Grpc-Message"), "takes only gRPC")
		}
	}
}

// The example has no oneof, so the test makes one of two fields.
func TestTwoMembersOfAOneofAreRefused(t *testing.T) {
	t.Parallel()
	set := shippedDescriptors(t)
	for _, message := range set.File[len(set.File)-1].MessageType {
		if message.GetName() == "PayRequest" {
			message.OneofDecl = []*descriptorpb.OneofDescriptorProto{{Name: new("either")}}
			message.Field[0].OneofIndex = new(int32(0))
			message.Field[1].OneofIndex = new(int32(0))
		}
	}
	changed := filepath.Join(Dir(t, map[string]string{"oneof.binpb": string(Must(proto.Marshal(set))(t))}), "oneof.binpb")
	s := newGRPCStage(t, "proxy", "", "[docs.binpb]", "["+changed+"]")
	s.expect("{} OK", "dee", `Pay {"invoice_id":1}`, replies(nil, "{}"))
	_, refusal := s.expect("InvalidArgument", "dee", `Pay {"invoice_id":2,"card":"4242"}`, nil)
	Contains(t, refusal.Message(), "of one oneof")
}

func TestAGRPCAnswerWithNoStatusIsNoSuccess(t *testing.T) {
	t.Parallel()
	for _, front := range []string{"proxy", "ext_proc"} {
		backend := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			script := gives(http.StatusOK, plainFrame(idB1), "Content-Type", "application/grpc")
			if name := r.Header.Get("X-Trailer"); name != "" {
				script = trailing(script, name, "0")
			}
			script(w, r)
		}))
		backend.Config.Protocols = onlyH2C()
		backend.Start()
		t.Cleanup(backend.Close)
		s := newGRPCStageOn(t, front, backend.Listener.Addr().String(), "")

		create := plainFrame("\x0a\x06apollo")
		s.sendBytes("Create", create)
		s.sendBytes("Create", create, "X-Trailer", "X-Other")
		Equal(t, [2]int{len(s.edges("label=owns")), len(s.unsettled())}, [2]int{0, 2})
		s.sendBytes("Create", create, "X-Trailer", "Grpc-Status")
		Equal(t, s.edges("label=owns"), []string{"user:ana owns doc:b1"})
	}
}

func TestOnForwardAuthAGRPCRefusalKeepsItsStatus(t *testing.T) {
	t.Parallel()
	s := serve(t, grpcExampleProject(t, "127.0.0.1:1", forwardAuth))
	statusOf := func(method, token, body string) int {
		target := "http://" + s.Address["forward_auth"] + "/docs.v1.Documents/" + method
		return Must(harness.Call(http.MethodPost, target, body, "Content-Type", "application/grpc", "Authorization", "Bearer "+token))(t).Status
	}
	ana := issuer.Token("ana", nil)
	Equal(t, statusOf("CheckSpelling", ana, ""), http.StatusOK)
	Equal(t, statusOf("Get", ana, plainFrame(idB1)), http.StatusForbidden)
	Equal(t, statusOf("Get", ana, plainFrame(idA1+idB1)), http.StatusBadRequest)
	Equal(t, statusOf("Get", "forged", plainFrame(idA1)), http.StatusUnauthorized)
	Equal(t, statusOf("List", ana, plainFrame("")), http.StatusServiceUnavailable)
}
