package route

import (
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const service = `file {name: "s.proto" syntax: "proto3" package: "p"
	message_type {name: "M"
		field {name: "id" number: 1 type: TYPE_INT64}
		field {name: "maybe" number: 2 type: TYPE_INT64 oneof_index: 0 proto3_optional: true}
		field {name: "name" number: 3 type: TYPE_STRING}
		field {name: "parts" number: 4 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".p.M"}
		field {name: "inner" number: 5 type: TYPE_MESSAGE type_name: ".p.M"}
		oneof_decl {name: "_maybe"}}
	service {name: "S"
		method {name: "One" input_type: ".p.M" output_type: ".p.M"}
		method {name: "Many" input_type: ".p.M" output_type: ".p.M" client_streaming: true server_streaming: true}}}`

func descriptorsKey(t *testing.T) string {
	var set descriptorpb.FileDescriptorSet
	OK(t, prototext.Unmarshal([]byte(service), &set))
	dir := Dir(t, map[string]string{"s.binpb": string(Must(proto.Marshal(&set))(t))})
	return "descriptors: " + filepath.Join(dir, "s.binpb") + "\n"
}

func framed(message string) string {
	return "\x00\x00\x00\x00" + string([]byte{byte(len(message))}) + message
}

func TestAnUnsetNumberIsItsDefault(t *testing.T) {
	table := Must(compileFile(t, descriptorsKey(t)+`
routes:
  - match: POST /p.S/One
    protocol: grpc
    object: doc:{body.id}
    action: read
    also:
      - {if_given: body.maybe, object: "doc:{body.maybe}", action: copy}
      - {if_given: body.inner.id, object: "doc:{body.inner.id}", action: open}
      - {each: body.parts, if_given: item.id, object: "doc:{item.id}", action: join}
    accept: {query: [], body: []}
    filter: {items: parts, object: "doc:{item.id}", action: read}`))(t)
	call := func(message string) *inbound.Request {
		headers := []inbound.Header{{Name: "content-type", Value: "application/grpc"}}
		return &inbound.Request{Method: "POST", Target: "/p.S/One", Headers: headers, Envelope: &sentBody{text: framed(message)}}
	}
	for message, want := range map[string]string{
		"":                         "read doc:0",
		"\x08\x07\x10\x00":         "read doc:7, copy doc:0",
		"\x22\x02\x08\x09\x22\x00": "read doc:0, join doc:9, join doc:0", // nothing tells the second id from 0
		"\x2a\x00":                 "read doc:0, open doc:0",
		"\x08\x07\x08\x08":         `refused: key "id" is repeated in the body`,
		"\x1a\x01a":                `refused: the body has the key "name", which this route does not accept`,
		"\x48\x01":                 `refused: the body has the key "9", which this route does not accept`,
	} {
		Equal(t, outcome(table, call(message)), want)
	}

	m, q, err := ask(table, call(""))
	OK(t, err)
	unset := Must((&inbound.Answer{Body: []byte(`{}`)}).JSON())(t)
	Equal(t, Must(Must(m.Prepare(&q))(t).Item(unset, unset.Root()))(t).Object, "doc:0")
}

func TestANumberInAMessageThatAReplyLacksIsMissing(t *testing.T) {
	table := Must(compileFile(t, descriptorsKey(t)+`routes: {match: POST /p.S/One, protocol: grpc, object: "doc:all", action: read,
  check_answer: {object: "doc:{response.body.inner.id}", action: read}}`))(t)
	headers := []inbound.Header{{Name: "content-type", Value: "application/grpc"}}
	m, q, err := ask(table, &inbound.Request{Method: "POST", Target: "/p.S/One", Headers: headers})
	OK(t, err)
	checkOf := func(reply string) (Check, error) {
		answer := &inbound.Answer{Body: []byte(reply)}
		return Must(m.Prepare(&q))(t).AnswerCheck(answer, Must(answer.JSON())(t))
	}
	Equal(t, Must(checkOf(`{"inner": {}}`))(t).Object, "doc:0")
	_, err = checkOf(`{"name": "no such document"}`)
	Fails(t, err, "response.body.inner.id")
}

func TestMCPGovernsItsPath(t *testing.T) {
	table := Must(compileFile(t, `
routes:
  - {match: /, public: true}
  - {match: "GET /{page}", public: true}
  - {match: OPTIONS /mcp, public: true}
  - {match: POST /mcp, protocol: mcp, select: {body.method: tools/list}, object: "doc:tools", action: list, accept: {body: []}}
  - {match: POST /mcp, protocol: mcp, select: {body.method: ping}, object: "doc:ping", action: read}
  - {match: POST /mcp, protocol: mcp, select: {body.method: call}, object: "doc:tool", action: call, accept: {body: []}}
  - {match: "POST /all/{server}", protocol: mcp, object: "doc:{server}", action: use}
  - {match: GET /all/health, public: true}`))(t)
	message := func(method string) string { return ` {"jsonrpc": "2.0", "id": 1, "method": "` + method + `"}` }
	call := func(arguments string) string {
		return `POST /mcp {"jsonrpc": "2.0", "id": 1, "method": "call", "params": {"arguments": ` + arguments + `}}`
	}
	const notAllowed = "refused: the method must be POST or DELETE"
	for request, want := range map[string]string{
		"POST /mcp" + message("tools/list"):   "list doc:tools",
		"POST /mcp" + message("ping"):         "read doc:ping",
		"POST /mcp" + message("initialize"):   "housekeeping",
		"POST /mcp" + message("tools/call"):   "no route",
		"POST /mcp/" + message("tools/call"):  "no route",
		"POST /all/a" + message("initialize"): "housekeeping",
		"POST /all/a" + message("tools/call"): "use doc:a",
		call("{}"):                            "call doc:tool",
		call(`{"id": 1}`):                     `refused: the body has the key "params.arguments.id", which this route does not accept`,
		call(`"{}"`):                          `refused: the body's key "params.arguments" holds a type of value that this route does not accept`,
		"DELETE /mcp":                         "housekeeping",
		"GET /mcp":                            notAllowed,
		"HEAD /mcp":                           notAllowed,
		"PUT /mcp":                            notAllowed,
		"GET /all/a":                          notAllowed,
		"GET /mcp/":                           "no route",
		"PUT /mcp/":                           "no route",
		"OPTIONS /mcp":                        "public",
		"GET /all/health":                     "public",
		"GET /other":                          "public",
	} {
		Equal(t, [2]string{request, outcome(table, newRequest(request))}, [2]string{request, want})
	}
}

func TestMistakesInARouteWithAProtocol(t *testing.T) {
	const (
		one  = `match: POST /p.S/One, protocol: grpc, action: read, `
		many = `match: POST /p.S/Many, protocol: grpc, action: read, `
		mcp  = `match: POST /mcp, protocol: mcp, action: read, object: "doc:1"`
	)
	descriptors := descriptorsKey(t)
	for _, c := range [][2]string{
		{one + `object: "doc:{body.nam}"`, `p.M has no field "nam"`},
		{one + `object: "doc:{body.parts}"`, "is a list or a message"},
		{one + `object: "doc:{body.parts.id}"`, "go through that with each"},
		{one + `object: "doc:{item}", each: body.id`, "is not a repeated field"},
		{one + `object: "doc:{item.x}", each: body.parts`, `no field "x"`},
		{one + `object: "doc:{form.id}"`, "has no form"},
		{one + `object: "doc:1", accept: {body: [title]}`, `no field "title"`},
		{one + `object: "doc:1", filter: {items: part, object: "doc:{item.id}", action: read}`, `no field "part"`},
		{one + `object: "doc:1", filter: {items: parts, object: "doc:{item.x}", action: read}`, `no field "x"`},
		{one + `object: "doc:1", filter: {items: parts, object: "doc:{item.id}", action: read, drop: body.total}`, `no field "total"`},
		{one + `object: "doc:1", on_success: {absent: response.body.error}`, `no field "error"`},
		{one + `object: "doc:1", on_success: {status: 200}`, "its own notion of success"},
		{one + `object: "doc:1", withdraw_on: DEADLINE_EXCEEDED`, "those are UNKNOWN, "},
		{one + `object: "doc:1", withdraw_on: 400`, "is not a failure"},
		{one + `object: "doc:1", answer: 200`, "takes no answer or narrow"},
		{many + `object: "doc:{body.id}"`, "takes a stream"},
		{many + `object: "doc:1", accept: {body: []}`, "open it with accept: {body: any}"},
		{many + `object: "doc:1", on_success: {add: "{subject} owns doc:{response.body.id}"}`, "returns a stream"},
		{strings.Replace(one, "One", "On", 1) + `object: "doc:1"`, "no method /p.S/On"},
		{strings.Replace(one, "POST /p.S/One", `"POST /p.S/{m}"`, 1) + `object: "doc:{body.id}"`, "names one method"},

		{strings.Replace(one, "One", "One/", 1) + `object: "doc:1"`, "takes the paths below it"},
		{one + `object: "doc:1"}, {match: a.example.com/, public: true`, "would take the grpc calls of routes[0]"},

		{strings.Replace(mcp, "/mcp", "/", 1), "takes the paths below it"},
		{mcp + `}, {match: "GET a.example.com/{page}", public: true`, "would take the mcp calls of routes[0]"},
		{mcp + `, also: {object: "doc:{body.id}", action: read}`, "{body.id} names no object"},
		{strings.Replace(mcp, "POST", "GET", 1), "cannot have the method GET"},
		{`match: POST /mcp, protocol: mcp, public: true`, "none can be public"},
		{mcp + `}, {match: GET /mcp, public: true`, "only OPTIONS can have another route"},
		{mcp + `, select: {body.method: a}}, {match: POST /mcp, select: {body.method: b}, object: "doc:1", action: read`, "the same protocol"},
		{mcp + `, withdraw_on: 400`, "those are error, is_error, input_required"},
		{mcp + `, where: {body.arguments.id: a}`, "below params.arguments"},
	} {
		_, err := compileFile(t, descriptors+"routes: [{"+c[0]+"}]")
		Fails(t, err, c[1])
	}
	// These routes with a host were written for the same path, or take none of the calls.
	for _, routes := range []string{mcp + `}, {match: a.example.com/mcp, public: true`, one + `object: "doc:1"}, {match: GET a.example.com/, public: true`} {
		Must(compileFile(t, descriptors+"routes: [{"+routes+"}]"))(t)
	}
}
