// Package mcp reads the Model Context Protocol over Streamable HTTP, in its revisions 2025-11-25 and 2026-07-28.
//
// A request is one JSON-RPC message. Its answer is the response with the same id, as JSON or within an event stream.
// The package does not ask which revision is in use: the client chooses that, so no rule may depend on it.
package mcp

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// Protocol is that of every route with protocol: mcp.
var Protocol protocol.Protocol = mcp{}

// The words of withdraw_on.
const (
	failureError         = "error"
	failureIsError       = "is_error"
	failureInputRequired = "input_required"
)

var traits = protocol.Traits{
	Name: "mcp",
	// params.requestState and params.inputResponses are not here. Either can name an object, so a route must list them.
	OwnKeys:     []string{"jsonrpc", "id", "method", "params._meta"},
	OwnObjects:  []string{"params.arguments"}, // clients send it empty to a tool that takes none
	Failures:    []string{failureError, failureIsError, failureInputRequired},
	SuccessNeed: inbound.NeedShortBody,
	GovernsPath: true,
}

type mcp struct{}

func (mcp) Traits() *protocol.Traits { return &traits }

func (mcp) Start() protocol.Call { return &call{} }

func (mcp) Field(side protocol.Side, path []string) (protocol.Field, error) {
	switch {
	case len(path) == 0:
		return protocol.Field{Shape: protocol.Object}, nil
	case path[0] == "id":
		return protocol.Field{Caveat: "it only pairs a response with its request; a tool's arguments are below params.arguments"}, nil
	case side == protocol.InAnswer && !slices.Contains([]string{"jsonrpc", "id", "result", "error"}, path[0]):
		return protocol.Field{}, fmt.Errorf("an MCP response has no key %q: its content is below result", path[0])
	case !slices.Contains(envelopeKeys, path[0]):
		return protocol.Field{}, fmt.Errorf("an MCP message has no key %q: a tool's arguments are below params.arguments", path[0])
	}
	return protocol.Field{}, nil
}

// A call is one message of a client, and its answer.
type call struct {
	request message
	method  string
	// id is the request's, as it is written. It is nil if the message wants no response, or has no id that can be used.
	id strictjson.Valid
	// alias, if set, is the id that the server got in its place.
	alias     strictjson.Valid
	admission admission
}

// An admission is how far a message got in Admit.
type admission uint8

const (
	notAdmitted admission = iota
	headersDisagree
	admitted
)

func (c *call) isToolCall() bool { return c.method == "tools/call" }

func (c *call) Operation() string {
	if name := stringOf(find(c.request.params, "name")); name != "" && c.isToolCall() {
		return c.method + " " + name
	}
	return c.method
}
