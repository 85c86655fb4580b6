package mcp

import (
	"net/http"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/strictjson"
)

func refusalOf(r *inbound.Request, refusal protocol.Refusal) *protocol.Response {
	c := Protocol.Start()
	_, _ = c.Admit(r) // some are malformed
	refusal.DecisionID = "d1"
	return c.Refuse(r, refusal)
}

func TestARefusalIsInTheProtocolsOwnForm(t *testing.T) {
	const toolError = `"id":7,"result":{"resultType":"complete","isError":true,"content":[{"type":"text","text":"`
	for _, c := range []struct {
		request             *inbound.Request
		plain, status, gate int
		body                string
	}{
		{post(toolCall), 403, 200, 403, toolError + "This request is not permitted."},
		{post(toolCall), 404, 200, 403, toolError + "This request is not permitted."},
		{post(toolCall), 400, 200, 400, toolError + "The request is malformed"},
		{post(toolCall), 503, 200, 503, toolError + "The request cannot be served just now."},
		{post(toolCall), 502, 200, 502, toolError + "The server gave no usable answer, and may have acted"},
		{post(toolList), 403, 200, 403, `"id":7,"error":{"code":403,`},
		{post(toolList), 404, 200, 403, `"id":7,"error":{"code":403,`},
		{post(toolList), 400, 200, 400, `"id":7,"error":{"code":-32602,`},
		{post(toolCall, "mcp-name: other"), 400, 400, 400, `"id":7,"error":{"code":-32020,`},
		{post("[]"), 400, 400, 400, `"id":null,"error":{"code":-32600,`},
		{post(rpc(`"method":"notifications/a"`)), 404, 403, 403, `"id":null,"error":{"code":403,`},
		{&inbound.Request{Method: http.MethodGet}, 400, 405, 405, `"id":null,"error":{"code":-32600,`},
	} {
		response := refusalOf(c.request, protocol.Refusal{Status: c.plain})
		Equal(t, [3]any{c.body, response.Status, response.GateStatus}, [3]any{c.body, c.status, c.gate})
		Contains(t, response.Body, c.body, "Decision id: d1")
	}
	Equal(t, refusalOf(post(toolCall), protocol.Refusal{Status: http.StatusUnauthorized}), nil)
}

func TestAWithheldFailureSaysOnlyWhichItWas(t *testing.T) {
	for failure, advice := range map[string]string{failureError: "withheld", failureIsError: "withheld", failureInputRequired: "more input"} {
		Contains(t, refusalOf(post(toolCall), protocol.Refusal{Status: http.StatusConflict, Failure: failure}).Body, `"isError":true`, advice)
	}
}

func TestTheSidecarsOwnSuccessIsACompleteResult(t *testing.T) {
	for _, c := range [][3]string{
		{toolCall, `{}`, `{"content":[],"resultType":"complete"}`},
		{toolCall, `{"result":{"structuredContent":{}}}`, `{"content":[{"type":"text","text":"{}"}],"resultType":"complete","structuredContent":{}}`},
		{toolList, `{"result":{"tools":[]}}`, `{"ttlMs":0,"cacheScope":"private","resultType":"complete","tools":[]}`},
	} {
		response := admit(t, c[0]).Succeed(strictjson.Valid(c[1]))
		Equal(t, [2]int{response.Status, response.GateStatus}, [2]int{200, 403})
		sameMessage(t, response.Body, result(c[2]))
	}
	Equal(t, admit(t, rpc(`"method":"notifications/a"`)).Succeed(nil).Status, http.StatusAccepted)
}
