package pep

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/route"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// checkMCPCall sends a call with the id 7 to a route that permits it.
func checkMCPCall(t *testing.T, spec settings.Route, monitor bool) Verdict {
	state := stateWith(t, "allow := true", "unused", "allowed")
	state.Monitor = monitor
	var problems problem.List
	spec.Match, spec.Protocol, spec.Object, spec.Action = []string{"POST /mcp"}, "mcp", "x:1", "allowed"
	state.Routes = route.Compile([]settings.Route{spec}, route.Shared{}, Must(schema.Compile(model.Types, nil))(t), &problems)
	OK(t, problems.Err())
	return enforcerOf(t, state).Check(t.Context(), observe.Proxy, &inbound.Request{
		Method: "POST", Target: "/mcp", Peer: "ana", Reach: inbound.Follow, Headers: []inbound.Header{jsonType},
		Envelope: body{text: `{"jsonrpc":"2.0","id":7,"method":"tools/call"}`},
	})
}

// answerMCPCall plays a server that writes the id that it got for ID, and a front end that reads no more than it is asked to.
func answerMCPCall(t *testing.T, v Verdict, status int, text string) (gotStatus int, got string) {
	var sent struct{ ID json.RawMessage }
	OK(t, json.Unmarshal(v.Rewrite.Body, &sent))
	Equal(t, len(sent.ID) > 20, true)
	text = strings.ReplaceAll(text, "ID", string(sent.ID))
	answer := &inbound.Answer{Origin: inbound.FromBackend, Status: status, Headers: []inbound.Header{{Name: "x-id", Value: "1"}}}
	if v.Followup.Needs(answer) >= inbound.NeedShortBody {
		answer.Body = []byte(text)
	}
	switch edit := v.Followup.Answered(t.Context(), answer); {
	case edit.Instead != nil:
		return edit.Instead.Status, edit.Instead.Body
	case edit.Body != nil:
		return status, string(edit.Body)
	}
	return status, text
}

var followingRoutes = []settings.Route{
	{OnSuccess: &settings.OnSuccess{}},
	{WithdrawOn: []string{"error"}},
	{Filter: &settings.Filter{Items: "result.all", Object: "x:{item}", Action: "allowed"}},
	{CheckAnswer: &settings.Check{Object: "x:{response.body.result.id}", Action: "allowed"}},
	{CheckAnswer: &settings.Check{Object: "x:{response.header.x-id}", Action: "allowed"}},
}

func TestAnMCPClientGetsItsOwnIDWhateverTheAnswer(t *testing.T) {
	for _, spec := range followingRoutes {
		for _, c := range []struct {
			status     int
			text, want string
		}{
			{http.StatusOK, `{"jsonrpc":"2.0","id":ID,"result":{"id":1,"all":[]}}`, `"all":[]`},
			{http.StatusOK, `{"jsonrpc":"2.0","id":ID,"error":{"code":1}}`, `"code":1`},
			{http.StatusOK, `{"jsonrpc":"2.0","id":ID,"result":{"all":[`, "no usable answer"},
			{http.StatusOK, `{"jsonrpc":"2.0","id":7,"result":{"id":1,"all":[]}}`, "no usable answer"},
			{http.StatusBadRequest, `{"jsonrpc":"2.0","id":ID,"error":{"code":1}}`, `"code":1`},
			{http.StatusNotFound, `{"id":ID,"error":"no such session"}`, "no such session"},
		} {
			status, got := answerMCPCall(t, checkMCPCall(t, spec, false), c.status, c.text)
			Equal(t, status, c.status)
			Contains(t, got, `"id":7,`, c.want)
		}
	}
}

func TestAnMCPCallKeepsItsIDInMonitorModeAndWhereNoAnswerIsRead(t *testing.T) {
	Equal(t, checkMCPCall(t, settings.Route{}, false).Rewrite.Body, nil)
	for _, spec := range followingRoutes {
		v := checkMCPCall(t, spec, true)
		edit := v.Followup.Answered(t.Context(), backendGives(http.StatusOK, `{"jsonrpc":"2.0","id":7,"result":{"id":1,"all":[1]}}`))
		Equal(t, [3]bool{v.Rewrite.Body == nil, edit.Body == nil, edit.Instead == nil}, [3]bool{true, true, true})
	}
}
