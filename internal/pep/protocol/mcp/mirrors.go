package mcp

import (
	"encoding/base64"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const (
	paramPrefix = "mcp-param-"
	// maxParamHeaders is far past any real tool's. Each costs a search of the arguments.
	maxParamHeaders = 16
	// maxParamDepth bounds that search, which passes over the text once for each level.
	maxParamDepth = 4
)

// checkMirrors refuses a header that says something else than the body. We decide by the body, and a gateway behind us may go by the header.
func (c *call) checkMirrors(r *inbound.Request) error {
	params := c.request.params
	if err := checkMirror(r, "mcp-method", func(text string) bool { return states(c.request.method, text) }); err != nil {
		return err
	}
	if err := checkMirror(r, "mcp-name", func(text string) bool { return states(find(params, c.nameKey()), text) }); err != nil {
		return err
	}
	err := checkMirror(r, "mcp-protocol-version", func(text string) bool {
		version := find(params, "_meta", "io.modelcontextprotocol/protocolVersion")
		return version == nil || states(version, text)
	})
	if err != nil {
		return err
	}
	return checkParamMirrors(r, params)
}

func (c *call) nameKey() string {
	switch {
	case strings.HasPrefix(c.method, "resources/"):
		return "uri"
	case strings.HasPrefix(c.method, "tasks/"):
		return "taskId"
	}
	return "name"
}

func checkParamMirrors(r *inbound.Request, params strictjson.Valid) error {
	count := 0
	for _, h := range r.Headers {
		prefix := h.Name[:min(len(h.Name), len(paramPrefix))]
		if prefix != paramPrefix && !inbound.Twins(prefix, paramPrefix) {
			continue
		}
		count++
		if count > maxParamHeaders {
			return inbound.Refuse("there are more than %d Mcp-Param headers", maxParamHeaders)
		}
		name := h.Name[len(prefix):]
		err := checkMirror(r, paramPrefix+name, func(text string) bool { return isArgument(find(params, "arguments"), name, text) })
		if err != nil {
			return err
		}
	}
	return nil
}

// checkMirror asks agrees about the decoded value of a header, if the request has it.
func checkMirror(r *inbound.Request, name string, agrees func(text string) bool) error {
	value, count := r.Header(name)
	if count == 0 {
		return nil
	}
	text, ok := decodeMirror(value)
	if count > 1 || !ok || !agrees(text) {
		return inbound.Refuse("header %.*s is repeated, or disagrees with the body", inbound.MaxQuoted, name)
	}
	return inbound.CheckLoss(r.LossyHead, value)
}

func decodeMirror(value string) (text string, ok bool) {
	rest, opens := strings.CutPrefix(value, "=?base64?")
	encoded, closes := strings.CutSuffix(rest, "?=")
	if !opens || !closes {
		return value, true
	}
	decoded, err := base64.StdEncoding.Strict().DecodeString(encoded)
	return string(decoded), err == nil
}

// isArgument reports whether a header could mirror an argument. Only the tool's schema says which one it is,
// so the value must be that of the argument with a like name or, if there is none, of any.
func isArgument(arguments strictjson.Valid, name, text string) bool {
	if arguments == nil {
		return false
	}
	for key, value := range arguments.Members(arguments.Root()) {
		argument := arguments[value.Start:value.End]
		if inbound.Alike(string(key), name) && !holds(argument, text, maxParamDepth-1) {
			return false
		}
	}
	return holds(arguments, text, maxParamDepth)
}

// holds reports whether a value states the text, or has one that does at most depth keys below it.
func holds(value strictjson.Valid, text string, depth int) bool {
	if !isObject(value) || depth == 0 {
		return states(value, text)
	}
	for _, member := range value.Members(value.Root()) {
		if holds(value[member.Start:member.End], text, depth-1) {
			return true
		}
	}
	return false
}

// states reports whether text is how a header writes a string, a number or a boolean.
func states(value strictjson.Valid, text string) bool {
	switch {
	case isUnset(value) || isObject(value) || value[0] == '[':
		return false
	case isString(value) && text == "":
		return string(value) == `""`
	case isString(value):
		return stringOf(value) == text
	}
	return string(value) == text
}
