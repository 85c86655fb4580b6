package mcp

import (
	"fmt"
	"net/http"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const jsonType = "application/json"

// The protocol's own error codes. Any other error has its HTTP status as its code, which is outside the range that JSON-RPC reserves.
const (
	codeInvalidRequest = -32600
	codeInvalidParams  = -32602
	codeHeaderMismatch = -32020
)

// Refuse answers a well-formed request with 200, since clients take any other status for a fault of the transport, and hide it from the model.
func (c *call) Refuse(r *inbound.Request, refusal protocol.Refusal) *protocol.Response {
	status := refusal.Status
	switch {
	case status == http.StatusUnauthorized:
		return nil
	case !isAllowed(r.Method):
		refusal.Status = http.StatusBadRequest
		response := jsonResponse(http.StatusMethodNotAllowed, c.errorBody(codeInvalidRequest, refusal))
		response.Headers = append(response.Headers, inbound.Header{Name: "allow", Value: allowedMethods})
		return response
	case status == http.StatusNotFound || status < http.StatusBadRequest:
		status = http.StatusForbidden // a 404 tells a client that its session has ended
	}

	response := jsonResponse(status, c.errorBody(c.errorCode(status), refusal))
	if c.admission != admitted || c.id == nil {
		return response
	}
	response.Status = http.StatusOK
	if c.isToolCall() {
		const format = `{"jsonrpc":"2.0","id":%s,"result":{"resultType":"complete","isError":true,"content":%s}}`
		response.Body = fmt.Sprintf(format, c.id, textContent(advice(refusal)))
	}
	return response
}

func (c *call) errorCode(status int) int {
	switch {
	case status != http.StatusBadRequest:
		return status
	case c.admission == headersDisagree:
		return codeHeaderMismatch
	case c.admission == admitted:
		return codeInvalidParams
	}
	return codeInvalidRequest
}

func (c *call) errorBody(code int, refusal protocol.Refusal) string {
	id := c.id
	if id == nil {
		id = strictjson.Valid("null")
	}
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"error":{"code":%d,"message":%s}}`, id, code, strictjson.Quote(advice(refusal)))
}

// advice tells a model what happened and what to do next. It is the same for every denial, so it tells nothing of the policy.
func advice(refusal protocol.Refusal) string {
	var text string
	switch status := refusal.Status; {
	case refusal.Failure == failureInputRequired:
		text = "The server asked for more input, which cannot be passed on. Nothing was done. Tell the user."
	case refusal.Failure != "":
		text = "The server reported a failure, whose details are withheld. Check the arguments before you try again."
	case status == http.StatusBadRequest:
		text = "The request is malformed, and was not carried out. Correct it, and try again."
	case status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests:
		text = "The request cannot be served just now. Try again later."
	case status >= http.StatusInternalServerError:
		text = "The server gave no usable answer, and may have acted on the request. Find out before you repeat it."
	default:
		text = "This request is not permitted. Do not repeat it, or look for another way to do the same. " +
			"Carry on without it, and tell the user."
	}
	if refusal.Detail != "" {
		text += " Problem: " + refusal.Detail + "."
	}
	if refusal.DecisionID != "" {
		text += " Decision id: " + refusal.DecisionID
	}
	return text
}

// Succeed adds what the 2026 revision requires of a result. Older clients pass over those keys.
func (c *call) Succeed(body strictjson.Valid) *protocol.Response {
	if c.id == nil {
		return &protocol.Response{Status: http.StatusAccepted, GateStatus: http.StatusForbidden}
	}
	result := find(body, "result")
	if !isObject(result) {
		result = strictjson.Valid("{}")
	}
	response := strictjson.Valid(fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,"result":%s}`, c.id, result))
	response = withResultKey(response, "resultType", strictjson.Valid(`"complete"`))
	switch {
	case c.isToolCall() && find(result, "content") == nil:
		response = withResultKey(response, "content", contentOf(response))
	case !c.isToolCall() && body != nil:
		response = withResultKey(response, "cacheScope", strictjson.Valid(`"private"`))
		response = withResultKey(response, "ttlMs", strictjson.Valid("0"))
	}
	success := jsonResponse(http.StatusForbidden, string(response))
	success.Status = http.StatusOK
	return success
}

func jsonResponse(status int, body string) *protocol.Response {
	headers := []inbound.Header{{Name: "content-type", Value: jsonType}}
	return &protocol.Response{Status: status, GateStatus: status, Headers: headers, Body: body}
}
