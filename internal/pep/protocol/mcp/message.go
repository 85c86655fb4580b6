package mcp

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const (
	// maxIDBytes is several times a UUID. Every refusal repeats the id.
	maxIDBytes = 256
	// maxSafeInteger is the last that JavaScript does not round.
	maxSafeInteger = 1<<53 - 1
)

var envelopeKeys = []string{"jsonrpc", "id", "method", "params", "result", "error"}

// A message is the envelope of JSON-RPC. Each part is as it is written, or nil if it is absent.
type message struct {
	text                              strictjson.Valid
	id, method, params, result, fault strictjson.Valid
}

func parseMessage(text strictjson.Valid) (message, error) {
	if text[text.Root().Start] != '{' {
		return message{}, errors.New("the body is not one JSON-RPC message; batches are not accepted")
	}
	var parts [6]strictjson.Valid
	if err := pick(text, envelopeKeys, parts[:]); err != nil {
		return message{}, err
	}
	if stringOf(parts[0]) != "2.0" {
		return message{}, errors.New(`the message lacks "jsonrpc": "2.0"`)
	}
	return message{text: text, id: parts[1], method: parts[2], params: parts[3], result: parts[4], fault: parts[5]}, nil
}

// pick finds the value of each key in an object. It fails if one is repeated, or is there in another spelling.
func pick(object strictjson.Valid, keys []string, values []strictjson.Valid) error {
	for key, value := range object.Members(object.Root()) {
		i := slices.IndexFunc(keys, func(wanted string) bool { return wanted == string(key) })
		switch {
		case i >= 0 && values[i] != nil:
			return fmt.Errorf("key %q is repeated in the message", keys[i])
		case i >= 0:
			values[i] = object[value.Start:value.End]
		case slices.ContainsFunc(keys, func(wanted string) bool { return inbound.Alike(wanted, string(key)) }):
			return fmt.Errorf("the message has the key %.*q, which could be taken for another", inbound.MaxQuoted, key)
		}
	}
	return nil
}

// find returns the one value at a path of keys, or nil.
func find(object strictjson.Valid, path ...string) strictjson.Valid {
	if object == nil {
		return nil
	}
	value, found := object.Find(object.Root(), path)
	if !found {
		return nil
	}
	return object[value.Start:value.End]
}

// stringOf is empty for anything but a string that has one reading.
func stringOf(value strictjson.Valid) string {
	if !isString(value) {
		return ""
	}
	return value.Text(strictjson.Span{End: len(value)})
}

func isString(value strictjson.Valid) bool { return value != nil && value[0] == '"' }

func isObject(value strictjson.Valid) bool { return value != nil && value[0] == '{' }

func isUnset(value strictjson.Valid) bool { return value == nil || value[0] == 'n' }

// isUsableID is true of an id that every server gives back as it got it. 1.0 would come back as 1, and null is no id at all to some.
func isUsableID(id strictjson.Valid) bool {
	if isString(id) {
		return len(id) <= maxIDBytes && stringOf(id) != ""
	}
	number, err := strconv.ParseInt(string(id), 10, 64)
	return err == nil && string(id) != "-0" && -maxSafeInteger <= number && number <= maxSafeInteger
}

// sameID takes a usable id first. A server may escape text in its own way.
func sameID(id, other strictjson.Valid) bool {
	if isString(id) {
		return stringOf(id) == stringOf(other)
	}
	return string(id) == string(other)
}
