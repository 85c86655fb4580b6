package test

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"
	"testing"

	"github.com/bufbuild/protocompile"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestTheGRPCExamplesDescriptorsAreThoseOfItsProto(t *testing.T) {
	t.Parallel()
	compiler := protocompile.Compiler{Resolver: protocompile.WithStandardImports(&protocompile.SourceResolver{ImportPaths: []string{grpcExample}})}
	compiled := Must(compiler.Compile(t.Context(), "docs.proto"))(t)[0]
	shipped := shippedDescriptors(t).File
	Equal(t, prototext.Format(shipped[len(shipped)-1]), prototext.Format(protodesc.ToFileDescriptorProto(compiled)))
}

func TestTheGRPCExampleProtectsARealService(t *testing.T) {
	t.Parallel()
	runGRPCSteps(t, "proxy", grpcRequestSteps, grpcAnswerSteps)
	runGRPCSteps(t, "ext_proc", grpcRequestSteps, grpcAnswerSteps)
	runGRPCSteps(t, "ext_authz", grpcRequestSteps, grpcSteps{"a route that needs the answer is closed": func(_ *testing.T, s *grpcStage) {
		s.expect("Unavailable", "ana", "List {}", nil)
	}})
}

// grpcRequestSteps need only the request.
var grpcRequestSteps = grpcSteps{
	"read by id":           readsByID,
	"errors are unchanged": passesErrorsUnchanged,
	"streams flow":         letsStreamsFlow,
	"two readings":         refusesWhatHasTwoReadings,
}

var grpcAnswerSteps = grpcSteps{
	"own what you create": ownsWhatItCreates,
	"a filtered list":     filtersAList,
	"unknown fields":      keepsUnknownFields,
	"a payment":           triesAPaymentAgainOnce,
	"a hidden document":   hidesADocument,
	"compression":         offersOnlyWhatItCanUnpack,
}

const (
	anasDocument = `{"id":"a1","title":"Plan"}`
	bensDocument = `{"id":"b1","title":"Secret"}`
	allDocuments = `{"documents":[` + bensDocument + `,` + anasDocument + `,{"title":"No id"}],"total_size":3}`
	anasListed   = `{"documents":[` + anasDocument + `]}`
)

var (
	withGzip      = grpc.UseCompressor(gzip.Name)
	anyDecisionID = regexp.MustCompile(`[0-9a-f]{32}`)
)

func failing(code codes.Code) error { return status.Error(code, "as the service says") }

func readsByID(t *testing.T, s *grpcStage) {
	s.expect(anasDocument+" OK", "ana", `Get {"id":"a1"}`, replies(nil, anasDocument))
	s.expect(anasDocument+" OK", "ana", `Get {"id":"a1"}`, replies(nil, anasDocument), withGzip)
	s.expect("PermissionDenied", "ana", `Get {"id":"b1"}`, nil, withGzip)
	s.expect("{} OK", "ana", `BatchGet {"ids":["a1","a1"]}`, replies(nil, "{}"))
	s.expect("PermissionDenied", "ana", `BatchGet {"ids":["a1","b1"]}`, nil)
	s.expect("InvalidArgument", "ana", "BatchGet {}", nil)
	s.expect("InvalidArgument", "ana", "Get {}", nil)
	s.expect("Unauthenticated", "nobody", `Get {"id":"a1"}`, nil)

	_, refusal := s.expect("PermissionDenied", "ana", `Get {"id":"b1"}`, nil)
	id := anyDecisionID.FindString(refusal.Message())
	Equal(t, refusal.Message(), "permission denied (decision "+id+")")
	Eventually(t, "the log has that decision", func() bool {
		logged := fmt.Sprint(s.decisions(1))
		return regexp.MustCompile(id + `[^\]]* object:doc:b1 .*path:/docs.v1.Documents/Get`).MatchString(logged)
	})
}

// A client takes a status in the headers only if they end the stream. A proxy that flushes them early loses it now and then.
func passesErrorsUnchanged(t *testing.T, s *grpcStage) {
	script := func(call serviceCall) error {
		call.SetTrailer(metadata.Pairs("x-reason", "gone"))
		return replies(failing(codes.DataLoss))(call)
	}
	for range 300 {
		call, ending := s.expect("DataLoss", "ana", `Get {"id":"a1"}`, script)
		Equal(t, ending.Message(), "as the service says")
		Equal(t, call.Trailer().Get("x-reason"), []string{"gone"})
		Equal(t, len(Must(call.Header())(t)), 0)
	}
}

// Each side sends its next message only once the other has the last, so anything that buffers would stall.
func letsStreamsFlow(t *testing.T, s *grpcStage) {
	const line = `{"text":"a line"}`
	both := s.open(t.Context(), "eve", "CheckSpelling", func(call serviceCall) error {
		for text, err := call.receive(); err == nil; text, err = call.receive() {
			_ = call.send(text) // the client would miss it
		}
		return nil
	})
	for range 3 {
		both.send(line)
		Equal(t, Must(both.receive())(t), line)
	}
	OK(t, both.CloseSend())
	_, err := both.receive()
	Is(t, err, io.EOF)

	arrived := make(chan string)
	upload := s.open(t.Context(), "eve", "CheckSpelling", func(call serviceCall) error {
		for text, err := call.receive(); err == nil; text, err = call.receive() {
			arrived <- text
		}
		return call.send(line)
	})
	for range 3 {
		upload.send(line)
		Equal(t, <-arrived, line)
	}
	OK(t, upload.CloseSend())
	seen, _ := upload.rest()
	Equal(t, seen, line+" OK")

	changes := make(chan string, 1)
	watch := s.start(t.Context(), "ana", `Watch {"id":"a1"}`, func(call serviceCall) error {
		for text := range changes {
			_ = call.send(text) // the client would miss it
		}
		return failing(codes.Aborted)
	})
	for range 3 {
		changes <- anasDocument
		Equal(t, Must(watch.receive())(t), anasDocument)
	}
	close(changes)
	seen, _ = watch.rest()
	Equal(t, seen, "Aborted")

	s.expect("PermissionDenied", "ben", `Watch {"id":"a1"}`, nil)
	_, refusal := s.open(t.Context(), "nobody", "CheckSpelling", nil).rest()
	Equal(t, refusal.Code(), codes.Unauthenticated)
}

func ownsWhatItCreates(t *testing.T, s *grpcStage) {
	const create = `Create {"project_id":"apollo","title":"New"}`
	s.expect("PermissionDenied", "eve", create, nil)
	s.expect("PermissionDenied", "ana", `Create {"project_id":"apollo","template_id":"b1"}`, nil)
	s.expect("InvalidArgument", "ana", `Create {"project_id":"apollo","template_id":""}`, nil)
	s.expect(`{"id":"n1"} OK`, "ana", `Create {"project_id":"apollo","template_id":"a1"}`, replies(nil, `{"id":"n1"}`))
	s.expect(`{"id":"n2"} OK`, "ana", create, replies(nil, `{"id":"n2"}`), withGzip)
	s.expect(`{"id":"n3"} Internal`, "ana", create, replies(failing(codes.Internal), `{"id":"n3"}`))
	s.expect("AlreadyExists", "ana", create, replies(failing(codes.AlreadyExists)))
	s.expect("AlreadyExists", "ana", create, afterHeaders(replies(failing(codes.AlreadyExists))))
	Equal(t, s.edges("from=user:ana&label=owns"), []string{"user:ana owns doc:a1", "user:ana owns doc:n1", "user:ana owns doc:n2"})
	s.expect("PermissionDenied", "ben", `Get {"id":"n1"}`, nil)

	s.expect("Internal", "ana", `Delete {"id":"n1"}`, replies(failing(codes.Internal)))
	s.expect("{} OK", "ana", `Get {"id":"n1"}`, replies(nil, "{}"))
	s.expect("{} OK", "ana", `Delete {"id":"n1"}`, replies(nil, "{}"))
	s.expect("PermissionDenied", "ana", `Get {"id":"n1"}`, nil)
}

func filtersAList(_ *testing.T, s *grpcStage) {
	s.expect(anasListed+" OK", "ana", "List {}", replies(nil, allDocuments))
	s.expect(anasListed+" OK", "ana", `List {"page_size":9}`, replies(nil, allDocuments), withGzip)
	s.expect("{} OK", "eve", "List {}", replies(nil, allDocuments))
	s.expect("{} OK", "eve", "List {}", replies(nil, "{}"))
	s.expect(anasListed+" Internal", "ana", "List {}", replies(failing(codes.Internal), allDocuments))
	s.expect("OutOfRange", "ana", "List {}", replies(failing(codes.OutOfRange)))
	s.expect("OutOfRange", "ana", "List {}", afterHeaders(replies(failing(codes.OutOfRange))))
	s.expect("Unavailable", "ana", "List {}", replies(nil, "{}", allDocuments))
}

func keepsUnknownFields(t *testing.T, s *grpcStage) {
	const added = "\x9a\x06\x03new" // field 99
	kind := s.methods["List"].Output()
	firstOf := func(list *dynamicpb.Message) protoreflect.Message {
		return list.Get(kind.Fields().ByName("documents")).List().Get(0).Message()
	}
	call := s.start(t.Context(), "ben", "List {}", func(call serviceCall) error {
		list := fromJSON(t, kind, allDocuments)
		list.SetUnknown([]byte(added))
		firstOf(list).SetUnknown([]byte(added))
		return call.SendMsg(list)
	})
	got := dynamicpb.NewMessage(kind)
	OK(t, call.RecvMsg(got))
	Equal(t, [2]string{string(got.GetUnknown()), string(firstOf(got).GetUnknown())}, [2]string{added, added})
	Lacks(t, got.String(), "a1")
}

func triesAPaymentAgainOnce(t *testing.T, s *grpcStage) {
	pay := func(invoice int) string { return fmt.Sprintf(`Pay {"invoice_id":%d,"card":"4242"}`, invoice) }
	declines := replies(failing(codes.FailedPrecondition))
	s.expect("PermissionDenied", "ana", pay(1), nil)
	s.expect("FailedPrecondition", "dee", pay(1), declines)
	s.expect("FailedPrecondition", "dee", pay(1), afterHeaders(declines))
	s.expect(`{"id":"r1"} OK`, "dee", pay(1), replies(nil, `{"id":"r1"}`))
	s.expect("PermissionDenied", "dee", pay(1), nil)

	for i, code := range []codes.Code{codes.Internal, codes.DeadlineExceeded, codes.Canceled} {
		s.expect(code.String(), "dee", pay(10+i), replies(failing(code)))
		s.expect("PermissionDenied", "dee", pay(10+i), nil)
		s.expect(code.String(), "dee", pay(20+i), afterHeaders(replies(failing(code))))
		s.expect("PermissionDenied", "dee", pay(20+i), nil)
	}
	Equal(t, len(s.unsettled()), 4)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	p, _ := newPause(t)
	call := s.start(ctx, "dee", pay(2), func(serviceCall) error {
		close(p.reached)
		<-p.resumed
		return failing(codes.Canceled)
	})
	<-p.reached
	s.expect("PermissionDenied", "dee", pay(2), nil)
	cancel()
	_, ending := call.rest()
	Equal(t, ending.Code(), codes.Canceled)
	s.expect("PermissionDenied", "dee", pay(2), nil)
	Equal(t, len(s.unsettled()), 5)
}

func hidesADocument(t *testing.T, s *grpcStage) {
	const find = `Find {"title":"Secret"}`
	s.expect(bensDocument+" OK", "ben", find, replies(nil, bensDocument))
	s.expect("Internal", "ana", find, replies(failing(codes.Internal)))
	allSeenOf := func(script grpcScript) string {
		call, ending := s.expect("NotFound", "ana", find, func(call serviceCall) error {
			call.SetTrailer(metadata.Pairs("x-late", "1"))
			return script(call)
		})
		trailers := call.Trailer()
		trailers.Delete("date")
		seen := []map[string][]string{Must(call.Header())(t), trailers} // an MD would print without its values
		return anyDecisionID.ReplaceAllString(fmt.Sprint(ending.Message(), seen), "ID")
	}
	hidden := allSeenOf(afterHeaders(replies(nil, bensDocument)))
	Contains(t, hidden, "x-rppm-decision-id:[ID]")
	Lacks(t, hidden, "x-early", "x-late")
	Equal(t, allSeenOf(replies(failing(codes.NotFound))), hidden)
	Equal(t, allSeenOf(afterHeaders(replies(failing(codes.NotFound)))), hidden)
	Equal(t, allSeenOf(replies(failing(codes.NotFound), bensDocument)), hidden)
}

func offersOnlyWhatItCanUnpack(t *testing.T, s *grpcStage) {
	offered := func(call serviceCall) error {
		names, _ := grpc.ClientSupportedCompressors(call.Context()) // it fails only outside a call
		return status.Error(codes.Aborted, strings.Join(names, ","))
	}
	for line, want := range map[string]string{
		`Get {"id":"a1"}`: "gzip", "List {}": "identity", `Find {"title":"a"}`: "identity", `Create {"project_id":"apollo"}`: "identity",
	} {
		_, ending := s.expect("Aborted", "ana", line, offered)
		Equal(t, [2]string{line, ending.Message()}, [2]string{line, want})
	}
	// A server may answer in the request's compression, whatever it is offered.
	s.play(nil)
	Equal(t, s.sendBytes("List", plainFrame(""), "grpc-encoding", "snappy").Header.Get("Grpc-Status"), "3")
}
