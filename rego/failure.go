package rego

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// ErrUndecodable marks a check that failed because a built-in function could not decode text that came with the request.
// The request is at fault, and not the policy. It is refused all the same.
var ErrUndecodable = errors.New("the request has text that cannot be decoded")

// decoders parse their one argument, so only that argument can make them fail.
var decoders = []*ast.Builtin{
	ast.JWTDecode, ast.JSONUnmarshal, ast.YAMLUnmarshal, ast.Base64Decode, ast.Base64UrlDecode, ast.HexDecode,
	ast.URLQueryDecode, ast.URLQueryDecodeObject, ast.URIParse, ast.ToNumber, ast.UnitsParse, ast.UnitsParseBytes,
	ast.ParseRFC3339Nanos, ast.ParseDurationNanos, ast.CryptoX509ParseCertificates, ast.CryptoX509ParseCertificateRequest,
	ast.GraphQLParseQuery,
}

func isDecoder(name string) bool { return slices.Contains(decoders, ast.BuiltinMap[name]) }

// isVerifier reports whether a function takes a token and then a key. Either can make it fail.
func isVerifier(name string) bool {
	return name == ast.JWTDecodeVerify.Name || strings.HasPrefix(name, "io.jwt.verify_")
}

// tokenFaults are how OPA's messages start when a verifier fails on the token.
var tokenFaults = []string{
	"encoded JWT", "JWT ", "bad JWT", "invalid JSON", "decoded JSON", "illegal base64",
	"exp value", "nbf value", "alg:", "kid:", "typ:", "cty:", "crit:",
}

// failure gives the place, kind and function of an evaluation's error, but not its text, which can quote a token or a body.
// sent is the origin of what the request's sender wrote.
func (c *Check) failure(err error, sent origin) error {
	fault, ok := errors.AsType[*topdown.Error](err)
	if !ok || fault.Location == nil {
		return errors.New("the Rego query failed")
	}
	summary := fmt.Sprintf("%s:%d: %s", fault.Location.File, fault.Location.Row, fault.Code)
	function, reason, _ := strings.Cut(fault.Message, ": ")
	if ast.BuiltinMap[function] == nil {
		return errors.New(summary)
	}
	summary += " in " + function
	if c.decodes[siteOf(function, fault.Location)] == sent && blamesText(function, fault.Code, reason) {
		return fmt.Errorf("%w: %s", ErrUndecodable, summary)
	}
	return errors.New(summary)
}

// blamesText reports whether a decoder or a verifier failed on the text of its first argument.
func blamesText(function, code, reason string) bool {
	switch {
	case isVerifier(function):
		return slices.ContainsFunc(tokenFaults, func(start string) bool { return strings.HasPrefix(reason, start) })
	case code == topdown.TypeErr:
		// A value of the wrong type is the policy's to rule out. But OPA also calls to_number("inf") an error of type.
		return strings.HasSuffix(reason, "but got string")
	}
	return code == topdown.BuiltinErr
}
