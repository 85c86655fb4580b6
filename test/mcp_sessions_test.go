package test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// printRoute is a call that may be made once, and again only if it failed. The server fails if copies is not a number.
const printRoute = `routes:
  - match: POST /mcp
    protocol: mcp
    select: {body.method: tools/call, body.params.name: print_doc}
    object: doc:{body.params.arguments.id}
    action: print
    accept: {body: [params.arguments.copies]}
    withdraw_on: [is_error, error]
`

const printRules = `    - {name: printed, match: allowed(print)}
  rules:
    - {principal: viewer, object: "doc:*", actions: [print], effect: allow}
    - {principal: printed, object: "doc:*", actions: [print], effect: deny}
`

// An mcpSession sends what no official client would.
type mcpSession struct {
	t       *testing.T
	url     string
	headers []string
}

func startSession(t *testing.T, site *mcpSite, agent, form string) mcpSession {
	s := mcpSession{t, site.url, []string{"Authorization", "Bearer " + taskToken(site.issuer, agent, site.url),
		"Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", oldMCP, "X-Answer-As", form}}
	opening := s.send(http.MethodPost, `{"jsonrpc": "2.0", "id": 0, "method": "initialize",
		"params": {"protocolVersion": "`+oldMCP+`", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}}`)
	if id := opening.Header.Get("Mcp-Session-Id"); id != "" {
		s.headers = append(s.headers, "Mcp-Session-Id", id)
	}
	Equal(t, s.send(http.MethodPost, `{"jsonrpc": "2.0", "method": "notifications/initialized"}`).Status, http.StatusAccepted)
	return s
}

func (s mcpSession) send(method, body string, headers ...string) harness.Reply {
	return Must(harness.Call(method, s.url, body, slices.Concat(s.headers, headers)...))(s.t)
}

func (s mcpSession) toolCall(params map[string]any) string {
	return fmt.Sprintf(`{"jsonrpc": "2.0", "id": 7, "method": "tools/call", "params": %s}`, Must(json.Marshal(params))(s.t))
}

// A heldCall has the id 7, and the server is in the middle of it.
type heldCall struct {
	release func()
	answer  chan string
}

func (s mcpSession) startCall(site *mcpSite, tool string, pairs ...string) heldCall {
	gate := rand.Text()
	call := heldCall{release: func() { site.openGate(s.t, gate) }, answer: make(chan string, 1)}
	request := s.toolCall(toolParams(tool, gate, pairs...))
	go func() {
		reply, _ := harness.Call(http.MethodPost, s.url, request, s.headers...) // a failure shows as an empty answer
		call.answer <- reply.Body
	}()
	site.awaitGate(s.t, gate)
	return call
}

func (c heldCall) finish() string {
	c.release()
	return <-c.answer
}

// callsAndTheirIDs tries what a client can do to a call in flight, by its id or its session.
func callsAndTheirIDs(t *testing.T, rig *mcpRig, frontEnd string) {
	site := rig.serveExample(t, frontEnd, "\nroutes:\n", "\n"+printRoute, "  rules:\n", printRules)
	for _, form := range []string{"json", "stream"} {
		t.Run("tried again-"+form, func(t *testing.T) { triedAgain(t, site, form) })
		t.Run("one id twice-"+form, func(t *testing.T) { oneIDTwice(t, site, form) })
		t.Run("called off-"+form, func(t *testing.T) { calledOff(t, site, form) })
	}
	t.Run("no sessions", func(t *testing.T) { withNoSessions(t, site) })
	t.Run("too long", func(t *testing.T) { tooLongToRead(t, site) })
}

func triedAgain(t *testing.T, site *mcpSite, form string) {
	for _, client := range []mcpClient{{"python", newMCP, form}, {"sdk", oldMCP, form}} {
		ana := startTask(t, site, client, "ana", "print")
		failure := ana.call("print_doc", "id", "handbook", "copies", "many")
		Equal(t, failure.IsError, true)
		Contains(t, failure.text(), "details are withheld")
		Equal(t, ana.call("print_doc", "id", "handbook", "copies", "1").text(), "Printed 1 of handbook")
		isRefused(t, ana.call("print_doc", "id", "handbook", "copies", "1"))
	}
}

// Left to itself, the server sends the list on the stream of the later call with the same id, where no filter waits for it.
func oneIDTwice(t *testing.T, site *mcpSite, form string) {
	ana := startSession(t, site, "ana.twice-"+form, form)
	list := ana.startCall(site, "list_docs")
	read := ana.startCall(site, "read_doc", "id", "handbook")
	list.release()
	select {
	case taken := <-read.answer:
		t.Fatalf("the second call got the answer to the first: %s", taken)
	case filtered := <-list.answer:
		Contains(t, filtered, `"id":7,`, "handbook")
		Lacks(t, filtered, "minutes")
	}
	Contains(t, read.finish(), "The text of handbook")
}

// A client that could make a call look like a failure would have its permit withdrawn, and could print twice.
func calledOff(t *testing.T, site *mcpSite, form string) {
	printOnce := []string{"id", "handbook", "copies", "1"}
	ana := startSession(t, site, "ana.cancels-"+form, form)
	call := ana.startCall(site, "print_doc", printOnce...)
	Equal(t, ana.send(http.MethodPost, `{"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": 7}}`).Status, 202)
	ana.send(http.MethodPost, `{"jsonrpc": "2.0", "id": 8, "method": "ping"}`) // the server takes a session's messages in order
	Contains(t, call.finish(), `"id":7,`, "Printed 1")

	unsettled := site.metric("rppm_unsettled_requests")
	ana = startSession(t, site, "ana.leaves-"+form, form)
	call = ana.startCall(site, "print_doc", printOnce...)
	Equal(t, ana.send(http.MethodDelete, "").Status, http.StatusOK)
	Contains(t, call.finish(), `rror":`)
	Equal(t, site.metric("rppm_unsettled_requests"), unsettled+1)
	ana = startSession(t, site, "ana.leaves-"+form, form)
	Contains(t, ana.send(http.MethodPost, ana.toolCall(toolParams("print_doc", "", printOnce...))).Body, "not permitted")
}

// The manual's advice: on a server with no sessions, two subjects' calls cannot meet, even where no route follows the answer.
func withNoSessions(t *testing.T, site *mcpSite) {
	ana, ben := startSession(t, site, "ana.stateless", "stateless"), startSession(t, site, "ben.stateless", "stateless")
	ana.headers = append(ana.headers, "Mcp-Session-Id", "shared")
	ben.headers = append(ben.headers, "Mcp-Session-Id", "shared")
	ofAna := ana.startCall(site, "read_doc", "id", "salaries")
	ofBen := ben.startCall(site, "read_doc", "id", "minutes")
	Contains(t, ofAna.finish(), "The text of salaries")
	Contains(t, ofBen.finish(), "The text of minutes")
}

// Such an answer has an id that the client does not know. The server states the padded text twice, which makes 18 MB.
func tooLongToRead(t *testing.T, site *mcpSite) {
	ana := startSession(t, site, "ana.long", "json")
	reply := ana.send(http.MethodPost, ana.toolCall(toolParams("print_doc", "", "id", "handbook", "copies", "9000000")))
	Contains(t, fmt.Sprintf("%.1000s", reply.Body), `"id":7,`, "may have acted")
}
