package mcp

import (
	"errors"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// A reply is the server's response to a request.
type reply struct {
	call       *call
	document   inbound.Document
	kind       kind
	isStreamed bool
}

// A kind is what a response says of its request.
type kind uint8

const (
	// unfinished is a task, or a result of a type that we do not know.
	unfinished kind = iota
	complete
	inputRequired
	toolError
	rpcError
	// interrupted is an error that can follow the deed.
	interrupted
)

// interruptedCodes are the official libraries' for a closed connection, a timeout and a cancellation.
var interruptedCodes = []string{"-32000", "-32001", "-32800"}

var resultKeys = []string{"resultType", "isError", "task"}

func kindOf(response *message) (kind, error) {
	if isObject(response.fault) && response.result == nil {
		if slices.Contains(interruptedCodes, string(find(response.fault, "code"))) {
			return interrupted, nil
		}
		return rpcError, nil
	}
	if !isObject(response.result) || response.fault != nil {
		return unfinished, errors.New("the response must have one object, as its result or its error")
	}
	var parts [3]strictjson.Valid
	if err := pick(response.result, resultKeys, parts[:]); err != nil {
		return unfinished, err
	}
	resultType, isError, task := parts[0], parts[1], parts[2]
	switch {
	case !isUnset(task): // before 2026, this key is all that marks a task
		return unfinished, nil
	case stringOf(resultType) == "input_required":
		return inputRequired, nil
	case resultType != nil && stringOf(resultType) != "complete":
		return unfinished, nil
	case string(isError) == "true":
		return toolError, nil
	case isUnset(isError) || string(isError) == "false":
		return complete, nil
	}
	return unfinished, errors.New("isError is not a boolean")
}

func (r *reply) Document() inbound.Document { return r.document }

// IsError is false of a task and of a request for input, so neither gets past a filter or check_answer.
// A task's result would come by another request, and a request for input can quote anything.
func (r *reply) IsError() bool {
	return r.kind == rpcError || r.kind == interrupted || r.kind == toolError
}

func (r *reply) Encode(cut *protocol.Cut) (*protocol.Encoded, error) {
	if cut == nil && !r.isStreamed && r.call.alias == nil {
		return nil, nil
	}
	text := r.document.Valid
	if cut != nil && !r.IsError() {
		if r.kind != complete {
			return nil, errors.New("the result is not complete, so it cannot be filtered")
		}
		text = r.call.filtered(text, cut)
	}
	if r.call.alias != nil {
		text = text.With([]string{"id"}, r.call.id)
	}
	if r.isStreamed {
		text = asEvent(text)
	}
	return &protocol.Encoded{Body: text}, nil
}

// filtered applies a cut. A tool's result says the same thing twice, as structuredContent and as text, so the other copy must follow.
func (c *call) filtered(response strictjson.Valid, cut *protocol.Cut) strictjson.Valid {
	response = cut.Apply(response)
	switch {
	case !c.isToolCall():
	case slices.Contains(cut.Items[:min(2, len(cut.Items))], "structuredContent"):
		response = withResultKey(response, "content", contentOf(response))
	default:
		response = response.Without([]string{"result", "structuredContent"})
	}
	return withResultKey(response, "cacheScope", strictjson.Valid(`"private"`))
}

// contentOf returns a response's structuredContent, as the content of a tool's result.
func contentOf(response strictjson.Valid) strictjson.Valid {
	structured := find(response, "result", "structuredContent")
	if structured == nil {
		return strictjson.Valid("[]")
	}
	return textContent(string(structured))
}

func textContent(text string) strictjson.Valid {
	return slices.Concat(strictjson.Valid(`[{"type":"text","text":`), strictjson.Quote(text), strictjson.Valid("}]"))
}

func withResultKey(response strictjson.Valid, key string, value strictjson.Valid) strictjson.Valid {
	path := []string{"result", key}
	return response.Without(path).With(path, value)
}
