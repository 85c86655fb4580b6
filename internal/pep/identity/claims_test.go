package identity

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// compile takes a subject section. In it, OURS stands for the keys that every jwt source needs, and FIRST and SECOND for files of keys.
func compile(t *testing.T, section string) (*Sources, error) {
	t.Helper()
	dir := Dir(t, map[string]string{"first": harness.JWKS(first), "second": harness.JWKS(second)})
	section = strings.ReplaceAll(section, "OURS", `type: user, issuer: "`+harness.IssuerName+`", audience: files, jwks_file: FIRST`)
	section = strings.NewReplacer("FIRST", dir+"/first", "SECOND", dir+"/second").Replace(section)
	var specs []settings.SubjectSource
	if err := new(yamlfile.Decoder).Decode(Must(yamlfile.Parse("", []byte(section)))(t), &specs); err != nil {
		return nil, err
	}
	var problems problem.List
	model := Must(schema.Compile([]string{"user", "partner", "role"}, map[string][]string{"member": {"user -> role"}}))(t)
	s := Compile(specs, model, nil, &problems, &problems)
	return s, problems.Err()
}

// outcome is the subject and its roles, or the status with the reason.
func outcome(t *testing.T, s *Sources, r *inbound.Request) string {
	who, err := s.Identify(t.Context(), r)
	switch {
	case errors.Is(err, ErrBadCredential), errors.Is(err, ErrNoCredential):
		return "401 " + err.Error()
	case errors.Is(err, inbound.ErrRefused):
		return "400 " + err.Error()
	case err != nil:
		return "503 " + err.Error()
	}
	text := who.Subject
	for _, r := range who.Relationships {
		text += "|" + strings.TrimPrefix(r.To, "role:")
	}
	return text
}

// expect takes a whole identity, or a status and a part of its reason.
func expect(t *testing.T, what, got, want string) {
	t.Helper()
	status, reason, _ := strings.Cut(want, " ")
	if refused := len(status) == 3; !refused && got != want || refused && (!strings.HasPrefix(got, status) || !strings.Contains(got, reason)) {
		t.Errorf("%s: got %q; want %q", what, got, want)
	}
}

type envoyClaims struct {
	inbound.Envelope
	claims map[string]any
}

func (e envoyClaims) VerifiedClaims(string) (map[string]any, error) { return e.claims, nil }

func TestClaimsAreReadAlikeFromOurTokensAndFromEnvoys(t *testing.T) {
	roles := func(entry string) string { return "relationships: [{label: member, type: role, claim: " + entry + "}]" }
	const clients = `"resource_access": {"docs": {"roles": ["other"]}, "docs.api": {"roles": ["suspended"]}}`
	const twoReadings = `"resource_access": {"docs": {"api": {"roles": []}}, "docs.api": {"roles": ["suspended"]}}`
	for keys, cases := range map[string]map[string]string{
		roles("scope"): {
			`"scope": "openid suspended"`: "user:ana|openid|suspended", `"scope": " a  b "`: "user:ana|a|b", `"scope": ""`: "user:ana", `"other": 1`: "user:ana",
			`"scope": ["a b", "c"]`: "user:ana|a|b|c", `"scope": "a\tb"`: `401 "scope"`, `"scope": null`: "user:ana",
		},
		roles("scp"):                 {`"scp": "a b"`: "user:ana|a|b"},
		roles("ext.scp"):             {`"ext": {"scp": "a b"}`: "user:ana|a|b"},
		roles("scope, split: false"): {`"scope": "a b"`: "user:ana|a b"},
		roles("teams, split: true"):  {`"teams": "a b"`: "user:ana|a|b"},
		roles(`teams, split: ","`):   {`"teams": "Domain Users, suspended,"`: "user:ana|Domain Users|suspended", `"teams": 7`: "user:ana|7"},
		roles("roles"): {
			`"roles": "Domain Users"`: "user:ana|Domain Users", `"roles": ""`: `401 "roles"`, `"roles": [1, true]`: "user:ana|1|true",
			`"roles": {"b": {"1": "acme"}, "a": true}`: "user:ana|a|b", `"roles": {}`: "user:ana", `"roles": {"admin": false}`: `401 "roles"`,
			`"roles": [{"name": "suspended"}]`: `401 "roles"`, `"roles": [["suspended"]]`: `401 "roles"`, `"roles": {"\ud800": 1}`: `401 "roles"`,
			// A mark on a claim that nothing reads is no reason to refuse.
			`"roles": ["a"], "hasgroups": true, "_claim_names": {"groups": "src1"}`: "user:ana|a", `"_claim_names": {"roles": "src1"}`: "401 _claim_names",
		},
		roles("groups"): {
			`"_claim_names": {"groups": "src1"}, "_claim_sources": {"src1": {}}`: "401 _claim_names", `"_claim_names": {"groups": "src1"}, "groups": ["a"]`: "401 _claim_names",
			`"hasgroups": true`: "401 hasgroups", `"hasgroups": "true"`: "401 hasgroups", `"hasgroups": false`: "user:ana", `"groups:src1": {}`: "401 groups:src1",
			`"groups": "src1", "_claim_sources": {"src1": {}}`: "401 _claim_sources", `"` + entraGroupsLink + `": "x"`: "401 groups.link",
		},
		roles("resource_access.docs.api.roles"): {
			clients: "user:ana|suspended", twoReadings: "401 two ways", `"resource_access": {"docs": "x", "docs.api": {"roles": ["a"]}}`: "user:ana|a",
			`"resource_access.docs.api.roles": ["a"], "resource_access": {"docs.api": {"roles": ["a"]}}`: "user:ana|a",
			`"resource_access.docs.api.roles": ["a"], "resource_access": {"docs.api": {"roles": ["b"]}}`: "401 two ways",
			`"resource_access": "{\"docs.api\": {}}"`:                                                    "401 not an object", `"resource_access": []`: "user:ana", `"_claim_names": {"resource_access": "s"}`: "401 _claim_names",
		},
		roles("[resource_access, docs.api, roles]"): {
			clients: "user:ana|suspended", twoReadings: "user:ana|suspended", `"resource_access": {"docs": {"api": {"roles": ["a"]}}}`: "user:ana",
			`"resource_access": [{"docs.api": {}}]`: "401 not an object",
		},
		roles("roles, required: true"): {`"roles": []`: "user:ana", `"roles": null`: `401 claim "roles" is missing`, `"typ": "ID"`: `401 claim "roles" is missing`},
		"require: {typ: Bearer, a.ok: true, amr: mfa}": {
			`"typ": "Bearer", "a": {"ok": true}, "amr": ["pwd", "mfa"]`: "user:ana", `"typ": "ID", "a": {"ok": true}, "amr": "mfa"`: `401 "typ"`,
			`"typ": "Bearer", "a": {"ok": false}, "amr": "mfa"`: `401 "a.ok"`, `"typ": "Bearer", "a": {"ok": true}`: `401 claim "amr" is missing`,
			`"typ": "Bearer", "a": {"ok": true}, "amr": "no mfa"`: `401 "amr"`,
		},
		"require: {scope: read}": {`"scope": "openid read"`: "user:ana", `"scope": "reader"`: `401 "scope"`},
		"claim: [a.b, c]":        {`"a.b": {"c": "ben"}`: "user:ben", `"a": {"b": {"c": "ben"}}`: `401 "a.b.c"`, `"a.b": {"c": ""}`: `401 "a.b.c"`},
		"claim: sub": {
			`"events": {"http://schemas.openid.net/event/backchannel-logout": {}}`: "401 logout", `"typ": "Logout"`: "401 logout", `"events": {"party": 1}`: "user:ana",
			`"events": {"https://schemas.openid.net/secevent/risc/event-type/account-disabled": {}}`: "401 event",
		},
	} {
		ours := Must(compile(t, "jwt: {OURS, "+keys+"}"))(t)
		envoys := Must(compile(t, "envoy_jwt: {type: user, payload_key: k, "+keys+"}"))(t)
		for text, want := range cases {
			claims := map[string]any{"sub": "ana"}
			OK(t, json.Unmarshal([]byte("{"+text+"}"), &claims))
			expect(t, fmt.Sprintf("jwt with %s, given %s", keys, text), outcome(t, ours, bearer(first.Token("ana", claims))), want)
			expect(t, fmt.Sprintf("envoy_jwt with %s, given %s", keys, text), outcome(t, envoys, &inbound.Request{Envelope: envoyClaims{claims: claims}}), want)
		}
	}
}

func TestARouteGetsNoClaimThatHasTwoReadings(t *testing.T) {
	claims := map[string]any{"a": map[string]any{"b": map[string]any{"c": "1"}, "b.c": "2", "b.d": "3"}}
	Equal(t, [2]any{Claim(claims, "a.b.c"), Claim(claims, "a.b.d")}, [2]any{nil, "3"})
}

func TestMistakesInTheSubjectSection(t *testing.T) {
	const edge = "label: member, type: role"
	for section, want := range map[string]string{
		"jwt: {OURS, header: a, cookie: b}":                                    "not both",
		"jwt: {OURS, jwks_url: 'http://127.0.0.1/'}":                           "not both",
		"jwt: {OURS, cookie: 'a b'}":                                           "name of a cookie",
		"jwt: {OURS, header: 'a:'}":                                            "name of a header",
		"jwt: {OURS, claim: []}":                                               "list of keys",
		"jwt: {OURS, audience_claim: [a, '']}":                                 "list of keys",
		"jwt: {OURS, require: {a: ''}}":                                        "a value",
		"jwt: {OURS, require: {a: }}":                                          "no value",
		"jwt: {OURS, require: {a: [b, c]}}":                                    "one value",
		"jwt: {OURS, relationships: {" + edge + "}}":                           "value for claim",
		"jwt: {OURS, relationships: {claim: scope, split: '', " + edge + "}}":  "between two values",
		"jwt: {OURS, relationships: {claim: scope, split: 1, " + edge + "}}":   "between two values",
		"jwt: {OURS, relationships: {claim: a, split: comma, " + edge + "}}":   "between two values",
		"jwt: {type: user, issuer: a, jwks_file: FIRST, audience: []}":         "value for audience",
		"jwt: {type: user, issuer: a, jwks_file: FIRST, audience: [a, '']}":    "value for audience",
		"jwt: {type: user, issuer: 'spiffe://example.org', audience: a}":       "discovery needs",
		"jwt: {type: user, issuer: 'http://127.0.0.1/?tenant=1', audience: a}": "discovery needs",
		"[{anonymous: {subject: 'user:guest'}}, {peer: {type: user}}]":         "must be the last",
		"anonymous: {subject: guest}":                                          "type:id",
		"anonymous: {subject: 'robot:guest'}":                                  "robot",
		"anonymous: {subject: 'user:*'}":                                       "cannot be *",
		"{anonymous: {subject: 'user:guest'}, jwt: {OURS}}":                    "exactly one",
	} {
		if _, err := compile(t, section); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v; want %q", section, err, want)
		}
	}
}
