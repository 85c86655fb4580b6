package identity

import (
	"encoding/base64"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

type claims = map[string]any

func TestTheIssuerPicksTheSource(t *testing.T) {
	s := Must(compile(t, `
- jwt: {OURS, require: {token_use: access}}
- peer: {type: user}
- jwt: {type: partner, issuer: other, audience: [a, b], audience_claim: client_id, jwks_file: SECOND}
- jwt: {type: partner, issuer: "`+harness.IssuerName+`", audience: billing, jwks_file: FIRST}
- jwt: {type: partner, issuer: "spiffe://example.org", audience: files, jwks_file: SECOND}
`))(t)
	const workload = "spiffe://example.org/web"
	for _, c := range [][2]string{
		{first.Token("ana", claims{"token_use": "access"}), "user:ana"},
		{first.Token("ana", claims{"aud": "billing"}), "partner:ana"},
		{first.Token("ana", claims{"aud": []string{"billing", "files"}}), `401 "token_use"`},
		{first.Token("ana", claims{"aud": nil}), `401 claim "aud" is missing`},
		{first.Token("ana", claims{"aud": []any{"files", 7}}), `401 claim "aud" is not text`},
		{first.Token("ana", claims{"exp": "soon"}), `401 claim "exp" is not a number`},
		{first.Token("ana", claims{"exp": nil}), `401 claim "exp" is missing`},
		{first.Token("ana", claims{"nbf": 1e300}), "401 not valid yet"},
		{second.Token("ana", claims{"token_use": "access"}), "401 no key"},
		{second.Token("ana", claims{"iss": "other", "client_id": "b", "aud": nil}), "partner:ana"},
		{second.Token("ana", claims{"iss": "other", "aud": "b"}), `401 claim "client_id" is missing`},
		{first.Token("ana", claims{"iss": "other", "client_id": "b"}), "401 no key"},
		{first.Token("ana", claims{"iss": "third"}), "401 another issuer"},
		{first.Token("ana", claims{"iss": []string{harness.IssuerName}}), "401 another issuer"},
		{second.Token(workload, claims{"iss": nil}), "partner:" + workload},
		{first.Token(workload, claims{"iss": nil}), "401 no key"},
		{second.Token("ana", claims{"iss": nil}), `401 claim "iss" is missing`},
		{second.Token("spiffe://example.org.evil/web", claims{"iss": nil}), `401 claim "iss" is missing`},
		{second.Token("spiffe://other.org/web", claims{"iss": "spiffe://example.org"}), "401 another issuer"},
	} {
		expect(t, c[1], outcome(t, s, bearer(c[0])), c[1])
	}
}

func TestATokenForAnotherPurposeIsRefused(t *testing.T) {
	s := Must(compile(t, "jwt: {OURS}"))(t)
	for typ, want := range map[string]string{
		"JWT": "user:ana", "at+jwt": "user:ana", "application/vendor-at+jwt": "user:ana",
		"logout+jwt": "401 logout+jwt", "application/Logout+JWT": "401 no credential", "secevent+jwt": "401 no credential",
	} {
		signer := Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: first.Key}, new(jose.SignerOptions).WithType(jose.ContentType(typ))))(t)
		token := Must(jwt.Signed(signer).Claims(claims{"iss": harness.IssuerName, "aud": "files", "sub": "ana", "exp": time.Now().Unix() + 3600}).Serialize())(t)
		expect(t, typ, outcome(t, s, bearer(token)), want)
	}
}

func TestTheReasonSaysWhyATokenIsNoJWT(t *testing.T) {
	s := Must(compile(t, "jwt: {OURS}"))(t)
	sound := first.Token("ana", nil)
	parts := strings.Split(sound, ".")
	shared := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"HS256"}`))
	for token, want := range map[string]string{
		sound + "==":                             "padding",
		strings.Replace(sound, ".", "=.", 1):     "padding",
		parts[2]:                                 "three parts",
		sound + ".a.b":                           "encrypted",
		sound + "+":                              "not base64url",
		shared + "." + parts[1] + "." + parts[2]: "asymmetric",
	} {
		got := outcome(t, s, bearer(token))
		expect(t, want, got, "401 "+want)
		Lacks(t, got, parts...)
	}
}

func TestPlacesAndTheAnonymousSubject(t *testing.T) {
	s := Must(compile(t, `
- jwt: {OURS}
- jwt: {OURS, header: X-Assertion, require: {acr: high}}
- jwt: {OURS, cookie: session}
- header: {type: user, name: x-user}
- anonymous: {subject: "user:guest"}
`))(t)
	ana, strong := first.Token("ana", nil), first.Token("ben", claims{"acr": "high"})
	for i, c := range [][]string{
		{"user:ana", "authorization", "Bearer " + ana, "x-assertion", strong},
		{`401 "acr"`, "x-assertion", ana}, // the line above has put it in the cache
		{"user:ben", "x-assertion", strong}, {"user:ben", "x-assertion", "Bearer " + strong}, {"401 not a JWT", "x-assertion", ""},
		{"400 repeated", "x-assertion", strong, "x-assertion", strong}, {"400 repeated", "x_assertion", strong},
		{"user:ana", "cookie", "a=1,2; session=" + ana + "; b"}, {"user:ana", "cookie", "a=1", "cookie", `session="` + ana + `"`},
		{"user:guest", "cookie", "old_session=" + ana + "; sessions=1; next=/?session=1"}, {"401 not a JWT", "cookie", "session="},
		{"400 repeated", "cookie", "session=" + ana + "; session=" + strong}, {"400 repeated", "cookie", "session=" + ana, "cookie", "session =" + strong},
		{"400 semicolon", "cookie", "a=1,session=" + ana}, {"400 semicolon", "cookie", "session=" + ana + "; a=1 session=" + strong},
		{"user:guest"}, {"401 not a JWT", "authorization", "Bearer x"}, {"401 not a JWT", "authorization", "Bearer"},
		{"401 Authorization", "authorization", "Basic YTpi"}, {"401 Authorization", "authorization", ana},
		{"401 expired", "cookie", "session=" + first.Token("ana", claims{"exp": 1})},
		{"401 anonymous", "authorization", "Bearer " + first.Token("guest", nil)}, {"401 anonymous", "x-user", "guest"},
	} {
		expect(t, fmt.Sprint("case ", i), outcome(t, s, sent(c[1:]...)), c[0])
	}
	Equal(t, [2]bool{Must(s.Identify(t.Context(), sent()))(t).Anonymous, Must(s.Identify(t.Context(), bearer(ana)))(t).Anonymous}, [2]bool{true, false})
}

func TestARepeatedTokenAllocatesNothing(t *testing.T) {
	s := Must(compile(t, `
- jwt: {OURS, relationships: {claim: scope, label: member, type: role}}
- jwt: {OURS, cookie: session}
- anonymous: {subject: "user:guest"}
`))(t)
	token := first.Token("ana", claims{"scope": "a b"})
	for _, r := range []*inbound.Request{bearer(token), sent("cookie", "a=1; session="+token), sent()} {
		Equal(t, testing.AllocsPerRun(100, func() {
			if _, err := s.Identify(t.Context(), r); err != nil {
				t.Fatal(err)
			}
		}), 0)
	}
}

func TestVerifiedTokensAreBoundedInBytes(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	var groups []string
	for i := range 200 {
		groups = append(groups, fmt.Sprintf("%036d", i))
	}
	var objects []any // which take far more room than their text
	for range 1000 {
		objects = append(objects, claims{"a": 1})
	}
	for name, c := range map[string]struct {
		claims claims
		count  int
	}{"groups": {claims{"groups": groups}, 300}, "objects": {claims{"x": objects}, 40}, "text": {claims{"x": strings.Repeat("x", 24_000)}, 220}} {
		s := Must(compile(t, "jwt: {OURS, relationships: {claim: groups, label: member, type: role}}"))(t)
		s.verified.limit /= 4 // so that the test signs fewer tokens
		before := heap()
		for i := range c.count {
			Must(s.Identify(t.Context(), bearer(first.Token(fmt.Sprint(i), c.claims))))(t)
		}
		grown := heap() - before
		if grown > s.verified.limit*12/10 || grown < s.verified.limit/2 {
			t.Errorf("%s: the heap grew by %d bytes; the limit is %d", name, grown, s.verified.limit)
		}
	}
}
