package mcp

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	toolCall = `{"jsonrpc":"2.0","id":7,"method":"tools/call","params":{"name":"read","arguments":{"id":"a","n":1,"to":{"city":"Zürich"}}}}`
	toolList = `{"jsonrpc":"2.0","id":7,"method":"tools/list"}`
)

type body struct {
	inbound.Envelope // nil: anything else panics
	text             string
	isCut            bool
}

func (b body) Body() ([]byte, bool) { return []byte(b.text), !b.isCut }

// headersOf takes each as "name: value".
func headersOf(lines ...string) (headers []inbound.Header) {
	for _, line := range lines {
		name, value, _ := strings.Cut(line, ": ")
		headers = append(headers, inbound.Header{Name: name, Value: value})
	}
	return headers
}

func post(text string, headers ...string) *inbound.Request {
	return &inbound.Request{Method: http.MethodPost, Envelope: body{text: text}, Headers: headersOf(append(headers, "content-type: "+jsonType)...)}
}

func admit(t *testing.T, text string) *call {
	t.Helper()
	c := &call{}
	Must(c.Admit(post(text)))(t)
	return c
}

// rpc puts the version before the other members of a message.
func rpc(members string) string { return `{"jsonrpc":"2.0",` + members + `}` }

func refuses(t *testing.T, r *inbound.Request, reason string) {
	t.Helper()
	_, err := Protocol.Start().Admit(r)
	Is(t, err, inbound.ErrRefused)
	Fails(t, err, reason)
}

func TestOnlyHousekeepingNeedsNoRoute(t *testing.T) {
	for members, want := range map[string]protocol.Admission{
		`"id":1,"method":"initialize"`:           protocol.NeedsNothing,
		`"id":1,"method":"server/discover"`:      protocol.NeedsNothing,
		`"id":"a","method":"ping","params":null`: protocol.NeedsNothing,
		`"method":"notifications/cancelled"`:     protocol.NeedsNothing,
		`"id":1,"result":{}`:                     protocol.NeedsNothing,
		`"id":1,"error":{}`:                      protocol.NeedsNothing,
		`"id":1,"method":"Ping"`:                 protocol.NeedsRoute,
		`"id":1,"method":"tools\/call"`:          protocol.NeedsRoute,
		`"id":1,"method":"resources/subscribe"`:  protocol.NeedsRoute,
		`"id":1,"method":"subscriptions/listen"`: protocol.NeedsRoute,
		`"id":1,"method":"tasks/get"`:            protocol.NeedsRoute,
	} {
		Equal(t, [2]any{members, Must(Protocol.Start().Admit(post(rpc(members))))(t)}, [2]any{members, want})
	}
	Equal(t, Must(Protocol.Start().Admit(&inbound.Request{Method: http.MethodDelete, Envelope: body{}}))(t), protocol.NeedsNothing)
}

var malformedMessages = map[string]string{
	"[" + toolCall + "]":                  "batches",
	`"ping"`:                              "not one JSON-RPC message",
	toolList + toolCall:                   "JSON",
	"":                                    "JSON",
	`{"id":1,"method":"ping"}`:            "2.0",
	rpc(`"method":"tools/call"`):          "no id",
	rpc(`"id":1,"method":""`):             "method is not text",
	rpc(`"id":1,"method":["ping"]`):       "method is not text",
	rpc(`"id":1,"method":null,"error":1`): "method is not text",
	rpc(`"id":1`):                         "must have a result or an error",

	rpc(`"id":1,"method":"notifications/initialized"`):        "must have no id",
	rpc(`"id":1,"method":"ping","method":"tools/call"`):       "repeated",
	rpc(`"id":1,"method":"ping","\u006dethod":"tools/call"`):  "repeated",
	rpc(`"id":1,"result":{},"Method":"tools/call"`):           "could be taken for another",
	rpc(`"id":1,"method":"ping","paramſ":{}`):                 "could be taken for another",
	rpc(`"id":1,"method":"ping","result":{}`):                 "also a result",
	rpc(`"id":1,"method":"tools/call","params":["read","a"]`): "not an object",
	rpc(`"id":1,"result":{},"params":{}`):                     "no params",
	rpc(`"id":1,"result":{},"error":{}`):                      "must have a result or an error",
	rpc(`"result":{}`):                                        "the id must be",
}

func TestAMessageWithTwoReadingsIsRefused(t *testing.T) {
	for text, reason := range malformedMessages {
		refuses(t, post(text), reason)
	}
	for _, id := range []string{"null", "1.0", "1e2", "-0", "9007199254740992", `""`, `"\ud800"`, "true", "[1]", `"` + strings.Repeat("a", 255) + `"`} {
		refuses(t, post(rpc(`"method":"ping","id":`+id)), "the id must be")
	}
}

func TestOnlyAWholePOSTOfJSONIsRead(t *testing.T) {
	for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPut} {
		refuses(t, &inbound.Request{Method: method}, "POST or DELETE")
	}
	refuses(t, post(toolList, "last-event-id: 1"), "resumed")
	refuses(t, post(toolList, "content-encoding: gzip"), "Content-Encoding")
	refuses(t, &inbound.Request{Method: http.MethodDelete, Envelope: body{text: toolCall}}, "no body")
	refuses(t, &inbound.Request{Method: http.MethodPost, Envelope: body{text: toolList}}, "content type")
	cut := post("")
	cut.Envelope = body{text: toolList, isCut: true}
	refuses(t, cut, "whole body")
}

func TestAMirroringHeaderMustAgreeWithTheBody(t *testing.T) {
	const version = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}`
	resource := rpc(`"id":1,"method":"resources/read","params":{"uri":"docs://a","name":"b",` + version + `}`)
	for _, c := range [][3]string{
		{toolCall, "mcp-method: tools/call", "mcp-method: ping"},
		{toolCall, "mcp-name: read", "mcp-name: send"},
		{toolCall, "mcp-name: =?base64?cmVhZA==?=", "mcp-name: =?base64?cmVhZA?="},
		{toolCall, "mcp-param-id: a", "mcp-param-id: 1"},
		{toolCall, "mcp-param-count: 1", "mcp-param-count: 2"},
		{toolCall, "mcp-param-city: =?base64?WsO8cmljaA==?=", "mcp_param_city: Bern"},
		{toolList, "mcp-protocol-version: 2025-11-25", "mcp-name: read"},
		{resource, "mcp-name: docs://a", "mcp-name: b"},
		{resource, "mcp-protocol-version: 2026-07-28", "mcp-protocol-version: 2025-11-25"},
		{rpc(`"id":1,"method":"tasks/get","params":{"taskId":"t"}`), "mcp-name: t", "mcp-param-id: t"},
	} {
		text, agrees, disagrees := c[0], c[1], c[2]
		Must(Protocol.Start().Admit(post(text, agrees)))(t)
		refuses(t, post(text, disagrees), "disagrees with the body")
		refuses(t, post(text, agrees, agrees), "is repeated")
	}
	var many []string
	for i := range maxParamHeaders + 1 {
		many = append(many, fmt.Sprintf("mcp-param-p%d: a", i))
	}
	refuses(t, post(toolCall, many...), "more than 16")
}

func TestARouteSeesTheMessageAndTheLogOnlyItsOperation(t *testing.T) {
	c := admit(t, toolCall)
	Equal(t, string(Must(c.Body(nil))(t)), toolCall)
	Equal(t, c.Operation(), "tools/call read")
	Equal(t, admit(t, rpc(`"id":1,"method":"prompts/get","params":{"name":"a"}`)).Operation(), "prompts/get")

	_, err := Protocol.Field(protocol.InRequest, []string{"arguments", "id"})
	Fails(t, err, "below params.arguments")
	_, err = Protocol.Field(protocol.InAnswer, []string{"params"})
	Fails(t, err, "below result")
}

// encoding/json stands for a server. It takes a key in any letter case, and the last of two.
func FuzzEnvelope(f *testing.F) {
	for _, text := range []string{toolCall, toolList, rpc(`"method":"notifications/a"`), rpc(`"id":"a","result":{}`)} {
		f.Add(text, "tools/call")
	}
	for text := range malformedMessages {
		f.Add(text, "")
	}
	f.Fuzz(func(t *testing.T, text, mirror string) {
		r, c := post(text), &call{}
		if mirror != "" {
			r = post(text, "mcp-method: "+mirror)
		}
		need, err := c.Admit(r)
		Equal(t, json.Valid([]byte(c.Refuse(r, protocol.Refusal{Status: http.StatusBadRequest, Detail: text}).Body)), true)
		if err != nil {
			Is(t, err, inbound.ErrRefused)
			return
		}
		var theirs struct {
			Method     string
			ID, Params json.RawMessage
		}
		OK(t, json.Unmarshal([]byte(text), &theirs))
		Equal(t, [3]string{c.method, string(c.request.id), string(c.request.params)}, [3]string{theirs.Method, string(theirs.ID), string(theirs.Params)})
		if need == protocol.NeedsNothing {
			return
		}
		forwarded := c.Forward(nil, false)
		theirs.Method, theirs.Params = "", nil
		OK(t, json.Unmarshal(forwarded, &theirs))
		Equal(t, [3]string{c.method, string(c.alias), string(c.request.params)}, [3]string{theirs.Method, string(theirs.ID), string(theirs.Params)})
		Equal(t, find(c.Restore(forwarded).Body, "id"), c.id)
	})
}
