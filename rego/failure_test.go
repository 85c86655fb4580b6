package rego_test

import (
	"encoding/base64"
	"errors"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/rego"
)

// Each module would allow the request if its failure were passed over, as it is by OPA's default.
const banning = `import input.attributes.request.http
allow if not banned
`

// blame runs a module that must fail, and reports whether the request gets the blame.
func blame(t *testing.T, module string, input rego.Input, function string) bool {
	t.Helper()
	check := Must(load(t, banning+module, patient, `{broken: "hunter2!", tenants: {a: "hunter2!"}, key: secret}`))(t)
	passed, err := check.PostCheck(input, nil)(t.Context(), "user:ana", "doc:x", "read", nil)
	if passed || err == nil {
		t.Fatalf("%s: got %v and no error", module, passed)
	}
	Contains(t, err.Error(), "a.rego:", "_error in "+function)
	Lacks(t, err.Error(), "hunter2")
	return errors.Is(err, rego.ErrUndecodable)
}

// overHTTP sends text as a bearer token, and in the other places that a client writes.
func overHTTP(text string) rego.Input {
	headers := map[string]any{"authorization": "Bearer " + text, "tenant": "a", "packed": base64.StdEncoding.EncodeToString([]byte(text))}
	return rego.Input{Context: map[string]any{"extension": text}, More: func() map[string]any {
		return map[string]any{
			"attributes":   map[string]any{"request": map[string]any{"http": map[string]any{"headers": headers}}},
			"parsed_query": map[string]any{"q": []string{text}},
			"parsed_body":  map[string]any{"text": text},
		}
	}}
}

func TestTheRequestIsBlamedOnlyForItsOwnText(t *testing.T) {
	// In each module, F is the decoder.
	for module, want := range map[string]bool{
		`banned if F(input.parsed_body.text)`:                                                    true,
		`banned if F(substring(http.headers.authorization, 7, -1))[1].banned`:                    true,
		"banned if F(token)\ntoken := t if [_, t] := split(http.headers.authorization, \" \")":   true,
		"banned if F(trim_prefix(http.headers.authorization, scheme))\nscheme := \"Bearer \"":    true,
		"banned if claims(bare(http.headers))\nclaims(t) := F(t)\nbare(h) := h.authorization":    true,
		`banned if F(object.get(http.headers, "absent", ""))`:                                    true,
		`banned if F(base64.decode(http.headers.packed))`:                                        true,
		`banned if { some q in input.parsed_query.q; F(q) }`:                                     true,
		`banned if every q in input.parsed_query.q { F(q) }`:                                     true,
		`banned if count([c | c := F(input.parsed_query.q[_])]) > 0`:                             true,
		"banned if false\nelse if { data.key; F(input.parsed_body.text) }":                       true,
		"banned if F(tokens[_])\ntokens contains input.parsed_body.text":                         true,
		"banned if F(input.parsed_body.text)\nunused if banned with input as data.tenants":       true,
		`banned if F(data.broken)`:                                                               false,
		`banned if F("hunter2!")`:                                                                false,
		`banned if F(input.context.extension)`:                                                   false,
		`banned if F(data.tenants[http.headers.tenant])`:                                         false,
		`banned if F(object.get(data.tenants, http.headers.tenant, ""))`:                         false,
		`banned if F(object.get(http.headers, "absent", data.broken))`:                           false,
		`banned if F(concat("", [data.broken, input.parsed_body.text]))`:                         false,
		`banned if F(input.parsed_query.q)`:                                                      false,
		`banned if { input.parsed_body.text; F(data.broken); F(input.parsed_body.text) }`:        false,
		"banned if { claims(data.broken); claims(input.parsed_body.text) }\nclaims(t) := F(t)":   false,
		"banned if F(token)\ntoken := http.headers.absent if true\nelse := data.broken":          false,
		"banned if b with input.parsed_body.text as data.broken\nb if F(input.parsed_body.text)": false,
		"banned if { some k, _ in named; F(k) }\nnamed[data.broken] := input.parsed_body.text":   false,
	} {
		for _, decoder := range []string{"io.jwt.decode", "json.unmarshal"} {
			module := strings.ReplaceAll(module, "F(", decoder+"(")
			if got := blame(t, module, overHTTP("hunter2!"), decoder); got != want {
				t.Errorf("%s: the request is blamed: %v", module, got)
			}
		}
	}
}

func TestEachDecoderBlamesTheRequest(t *testing.T) {
	for _, decoder := range strings.Fields(`io.jwt.decode json.unmarshal yaml.unmarshal base64.decode base64url.decode hex.decode
		urlquery.decode urlquery.decode_object uri.parse to_number units.parse units.parse_bytes time.parse_rfc3339_ns
		time.parse_duration_ns crypto.x509.parse_certificates crypto.x509.parse_certificate_request graphql.parse_query`) {
		module := "banned if " + decoder + "(input.parsed_body.text)"
		Equal(t, [2]any{decoder, blame(t, module, overHTTP("%hunter2: ["), decoder)}, [2]any{decoder, true})
	}
	Equal(t, blame(t, "banned if to_number(input.parsed_body.text)", overHTTP("Infinity"), "to_number"), true)
	Equal(t, blame(t, `banned if regex.match("(", input.parsed_body.text)`, overHTTP("a"), "regex.match"), false)
}

func TestAVerifierBlamesTheRequestForTheTokenAndNotForTheKey(t *testing.T) {
	encode := func(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }
	withHeader := func(header string) string { return encode(header) + "." + encode("{}") + "." + encode("signature") }
	const verify = `banned if io.jwt.decode_verify(input.parsed_body.text, {"secret": data.key})`
	for _, token := range []string{
		"undefined", "a.b", "!.!.!", withHeader(`{"alg": "HS256"}`) + "!",
		withHeader("hunter2"), withHeader("[]"), withHeader(`{"enc": "x"}`),
		withHeader(`{"alg": 1}`), withHeader(`{"kid": 1}`), withHeader(`{"typ": 1}`), withHeader(`{"cty": 1}`), withHeader(`{"crit": 1}`),
	} {
		Equal(t, [2]any{token, blame(t, verify, overHTTP(token), "io.jwt.decode_verify")}, [2]any{token, true})
	}
	Equal(t, blame(t, "banned if io.jwt.verify_hs256(input.parsed_body.text, data.key)", overHTTP("undefined"), "io.jwt.verify_hs256"), true)

	sound := overHTTP(withHeader(`{"alg": "RS256"}`))
	for function, key := range map[string]string{"io.jwt.verify_rs256": "data.broken", "io.jwt.decode_verify": `{"cert": data.broken}`} {
		Equal(t, blame(t, "banned if "+function+"(input.parsed_body.text, "+key+")", sound, function), false)
	}
}

func TestACallerOfTheAPIIsBlamedForItsContextAndProperties(t *testing.T) {
	token := map[string]any{"token": "hunter2"}
	for _, path := range []string{"context", "subject.properties", "resource.properties", "action.properties"} {
		input := rego.Input{Subject: token, Resource: token, Action: token, Context: token}
		Equal(t, blame(t, "banned if io.jwt.decode(input."+path+".token)", input, "io.jwt.decode"), true)
	}
	Equal(t, blame(t, "banned if io.jwt.decode(data.broken)", rego.Input{}, "io.jwt.decode"), false)
}
