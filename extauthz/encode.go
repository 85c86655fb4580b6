package extauthz

import (
	"net/http"
	"slices"

	core "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/pep/inbound"
)

// Field numbers, from envoy/service/auth/v3/external_auth.proto and config/core/v3/base.proto.
const (
	responseStatus, responseDenied, responseOK = 1, 2, 3

	deniedStatus, deniedHeaders, deniedBody              = 1, 2, 3
	okHeaders, okHeadersToRemove, okResponseHeadersToAdd = 2, 5, 6
	optionHeader, optionAppend, optionAppendAction       = 1, 2, 3

	// onlyField is the code of either kind of status, and the value of a BoolValue.
	onlyField = 1
)

// encode writes a CheckResponse, without the dozen allocations of the generated types.
// It always sets a status, because Envoy takes a response without one for a permit.
func encode(v *pep.Verdict) []byte {
	var room [512]byte
	inner, kind, code := room[:0], protowire.Number(responseOK), codes.OK
	if v.Allowed {
		inner = appendHeaders(inner, okHeaders, v.Headers, replaceThenJoin)
		for _, name := range v.Remove {
			inner = appendText(inner, okHeadersToRemove, name)
		}
		inner = appendHeaders(inner, okResponseHeadersToAdd, v.ResponseHeaders, add)
	} else {
		kind, code = responseDenied, denialCode(v.Status)
		inner = appendWrapped(inner, deniedStatus, uint64(v.Status))
		inner = appendText(appendHeaders(inner, deniedHeaders, v.Headers, replace), deniedBody, v.Body)
	}
	return appendMessage(appendWrapped(make([]byte, 0, len(inner)+16), responseStatus, uint64(code)), kind, inner)
}

func denialCode(httpStatus int) codes.Code {
	switch httpStatus {
	case http.StatusBadRequest:
		return codes.InvalidArgument
	case http.StatusUnauthorized:
		return codes.Unauthenticated
	case http.StatusNotFound:
		return codes.NotFound
	case http.StatusServiceUnavailable:
		return codes.Unavailable
	}
	return codes.PermissionDenied
}

// A merging is how headers meet those of the same name that a message already has.
type merging uint8

const (
	add merging = iota
	// replace is for a denial. There Envoy keeps every value that it is told to set, and drops any that it is told to append.
	replace
	// replaceThenJoin is for a request, where Envoy keeps only the last value that it is told to set.
	replaceThenJoin
)

// appendHeaders names the action outright: Envoy 1.37.0 would otherwise keep a client's own value beside ours.
func appendHeaders(wire []byte, field protowire.Number, headers []inbound.Header, how merging) []byte {
	var headerRoom, optionRoom [128]byte
	for i, h := range headers {
		option := appendMessage(optionRoom[:0], optionHeader, appendText(appendText(headerRoom[:0], entryKey, h.Name), entryValue, h.Value))
		if again := slices.ContainsFunc(headers[:i], func(earlier inbound.Header) bool { return earlier.Name == h.Name }); how == replaceThenJoin && again {
			option = appendWrapped(option, optionAppend, 1) // deprecated, but all that most Envoys read here
		} else if how != add {
			option = appendNumber(option, optionAppendAction, uint64(core.HeaderValueOption_OVERWRITE_IF_EXISTS_OR_ADD))
		}
		wire = appendMessage(wire, field, option)
	}
	return wire
}

func appendNumber(wire []byte, field protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(wire, field, protowire.VarintType), value)
}

func appendText(wire []byte, field protowire.Number, text string) []byte {
	return protowire.AppendString(protowire.AppendTag(wire, field, protowire.BytesType), text)
}

func appendMessage(wire []byte, field protowire.Number, message []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(wire, field, protowire.BytesType), message)
}

// appendWrapped appends a message that holds just one number.
func appendWrapped(wire []byte, field protowire.Number, value uint64) []byte {
	var room [16]byte
	return appendMessage(wire, field, appendNumber(room[:0], onlyField, value))
}
