package test

import (
	"fmt"
	"path/filepath"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The example itself has each, if_given, accept, hide and check_answer.
func TestTheKeysThatTheGRPCExampleLacks(t *testing.T) {
	t.Parallel()
	Contains(t, succeed(t, ".", "test", "testdata/grpc"), "1 passed, 0 failed")
}

func TestRegoReadsAGRPCMessage(t *testing.T) {
	t.Parallel()
	const module = "package rppm\nallow if input.parsed_body.page_size < 10\nallow if input.parsed_body.card == \"company\"\n"
	s := newGRPCStage(t, "proxy", "rego: {files: ["+filepath.Join(Dir(t, map[string]string{"a.rego": module}), "a.rego")+"]}")
	s.expect("{} OK", "eve", "List {}", replies(nil, "{}"))
	s.expect("PermissionDenied", "eve", `List {"page_size":10}`, nil)
	s.expect("PermissionDenied", "dee", `Pay {"invoice_id":1,"card":"own"}`, nil)
	s.expect("{} OK", "dee", `Pay {"invoice_id":1,"card":"company"}`, replies(nil, "{}"), withGzip)

	s.play(nil)
	Equal(t, s.sendBytes("List", plainFrame("\x08\x01\x08\x63")).Header.Get("Grpc-Status"), "3")
}

func TestAGRPCFilterDropsMetadataFromTheTrailersToo(t *testing.T) {
	t.Parallel()
	for _, front := range []string{"proxy", "ext_proc"} {
		s := newGRPCStage(t, front, "", "drop: [body.total_size]", "drop: [body.total_size, header.x-total]")
		call, _ := s.expect("{} OK", "eve", "List {}", func(call serviceCall) error {
			call.SetTrailer(metadata.Pairs("x-total", "3", "x-other", "1"))
			return replies(nil, allDocuments)(call)
		})
		Equal(t, fmt.Sprint(front, call.Trailer()["x-total"], call.Trailer()["x-other"]), front+"[] [1]")
	}
}

func TestMonitorModeChangesNoGRPCCall(t *testing.T) {
	t.Parallel()
	for _, front := range []string{"proxy", "ext_proc"} {
		s := newGRPCStage(t, front, "mode: monitor")
		s.expect(bensDocument+" OK", "ana", `Get {"id":"b1"}`, replies(nil, bensDocument))
		logged := s.decisions(1)[0]
		Equal(t, fmt.Sprintln(logged["subject"], logged["object"], logged["outcome"], logged["monitor"]), "user:ana doc:b1 not-applicable true\n")
		s.expect(allDocuments+" OK", "ana", "List {}", replies(nil, allDocuments))
		s.expect(bensDocument+" OK", "ana", "Find {}", replies(nil, bensDocument))
		_, ending := s.expect("NotFound", "ana", "Find {}", afterHeaders(replies(failing(codes.NotFound))))
		Equal(t, ending.Message(), "as the service says")

		const create = `Create {"project_id":"apollo"}`
		s.expect(anasDocument+" OK", "ana", create, replies(nil, anasDocument))
		s.expect(bensDocument+" OK", "eve", create, replies(nil, bensDocument))
		Equal(t, s.edges("label=owns"), []string{"user:ana owns doc:a1"})
		Equal(t, s.onlyUnsettled().Subject, "user:eve")
	}
}

func TestValidateRefusesWhatGRPCCannotDo(t *testing.T) {
	t.Parallel()
	const listsPages = "accept: {body: [page_size]}"
	for _, c := range [][3]string{
		{listsPages, "narrow: {type: doc, action: read, into: body.page_size}", "takes no answer or narrow"},
		{"action: check-spelling\n", "action: check-spelling\n    select: {body.text: a}\n", "takes a stream of messages"},
		{`check_answer: {object: "doc:{response.body.id}"`, `check_answer: {object: "doc:{response.header.x-id}"`, "must read response.body"},
	} {
		status, output := run(t, grpcExampleProject(t, "127.0.0.1:1", "", c[0], c[1]), "validate")
		Equal(t, status != 0, true)
		Contains(t, output, c[2])
	}
}

// Python's grpcio is built on gRPC's C library, and shares no code with grpc-go. The script has both the client and the server.
func TestTheGRPCExampleWorksWithPython(t *testing.T) {
	t.Parallel()
	for _, front := range []string{"proxy", "ext_proc"} {
		backend := harness.FreeAddress()
		s := serve(t, grpcExampleProject(t, backend, ""))
		script := python(t, Must(filepath.Abs("testdata/python/grpc_example.py"))(t))
		script.Env = append(script.Env, "PROXY="+grpcFrontEnd(t, front, s, backend), "SERVER="+backend, "DESCRIPTORS="+filepath.Join(s.dir, "docs.binpb"))
		for _, user := range []string{"ana", "ben", "dee"} {
			script.Env = append(script.Env, "TOKEN_"+user+"="+issuer.Token(user, nil))
		}
		if output, err := script.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v:\n%s\n%s", front, err, output, s.Log())
		}
		Equal(t, len(s.edges("label=owns")), 2)
	}
}
