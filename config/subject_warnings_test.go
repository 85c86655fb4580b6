package config_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rppm/rppm/config"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/problem"
)

func TestWarningsAboutSubjects(t *testing.T) {
	// Loading fetches no keys, so nothing is sent to these hosts.
	spell := strings.NewReplacer(
		"ONE", `type: user, audience: a, issuer: "https://one.invalid"`, "TWO", `audience: a, issuer: "https://two.invalid"`,
		"ROLES", "claim: roles, label: member, type: role", "SUSPENDED", `{path: member, to: "role:suspended"}`,
		"GUEST", `{anonymous: {subject: "user:guest"}}`, "READ", `object: "doc:*", actions: read`,
	).Replace
	const (
		optional = "{jwt: {ONE, relationships: {ROLES}}}"
		plain    = "principals: {name: p, match: reads}, rules: {principal: p, READ, effect: allow}"
		barred   = "principals: {name: p, match: reads, unless: SUSPENDED}, rules: {principal: p, READ, effect: allow}"
		denied   = "principals: [{name: q, match: SUSPENDED}, {name: p, match: reads}], rules: [{principal: p, READ, effect: allow}, {principal: q, READ, effect: deny}]"
		ranked   = "matching: first-match, principals: [{name: q, match: SUSPENDED}, {name: p, match: reads}], rules: [{principal: p, READ, effect: allow}, {principal: q, object: '*', effect: allow, actions: "
	)
	matching := func(condition string) string { return strings.Replace(plain, "reads", condition, 1) }
	for _, c := range [][3]string{
		{optional, barred, `policy.principals[0].unless[0] rests on the optional claim "roles"`},
		{"{envoy_jwt: {type: user, payload_key: k, relationships: {ROLES}}}", barred, "optional claim"},
		{optional, denied, "policy.principals[0].match[0] rests on"},
		{optional, "paths: {outer: inner, inner: member}, " + strings.Replace(barred, "SUSPENDED", "{path: outer, to: any}", 1), "optional claim"},
		{optional, matching("reads - member ; reads"), "policy.principals[0].match[0] rests on"},
		{optional, matching("reads - (reads - member ; reads)"), ""},
		{optional, ranked + "appeal}]", "optional claim"},
		{optional, ranked + "'*'}]", ""},
		{optional, "conflict: allow-override, " + denied, ""},
		{optional, matching("member ; reads"), ""},
		{"{jwt: {ONE, relationships: [{ROLES, required: true}, {claim: groups, label: member, type: group}]}}", barred, ""},
		{"[{jwt: {ONE, relationships: {ROLES, required: true}}}, {jwt: {ONE, cookie: c}}]", barred, "its tokens escape"},

		{"[{jwt: {ONE}}, {jwt: {TWO, type: user}}]", plain, "share identities"},
		{"[{jwt: {ONE}}, {jwt: {TWO, type: partner}}]", plain, ""},
		{"[{jwt: {ONE}}, {jwt: {ONE}}]", plain, "never asked"},
		{"[{jwt: {ONE}}, {jwt: {ONE, header: x-token}}, {jwt: {ONE, audience_claim: azp}}]", plain, ""},
		{"[{jwt: &s {type: user, audience: a, issuer: 'spiffe://a', jwks_url: 'https://a.invalid'}}, {jwt: {<<: *s, issuer: 'spiffe://b'}}]", plain, ""},
		{"{jwt: {type: user, audience: a, issuer: 'http://one.invalid'}}", plain, "plain HTTP"},
		{"{jwt: {type: user, audience: a, issuer: 'http://one.invalid', jwks_url: 'https://one.invalid'}}", plain, ""},

		{"GUEST", matching("always"), "matches always, so rules[0] reaches the anonymous subject user:guest"},
		{"GUEST", matching("{from: object, path: ^reads, to: any}"), "asks nothing of the subject"},
		{"GUEST", matching("reads | views"), "wildcard user:* under views"},
		{"GUEST", matching("[reads, views]"), ""},
		{`{anonymous: {subject: "partner:guest"}}`, matching("views"), ""},
		{"GUEST", matching(`always, unless: {path: self, to: "user:guest"}`), ""},
		{"GUEST", "separation_of_duty: {name: d, object: '*', actions: [a, b]}, principals: {name: p, match: always}, rules: {principal: p, object: '*', actions: [a, b], effect: allow}", ""},
		{"{jwt: {ONE}}", matching("always"), ""},
	} {
		text := spell(fmt.Sprintf(`
version: 1
model: {types: [user, partner, role, group, doc], labels: {member: [user -> role, user -> group], reads: [user -> doc, role -> doc], views: "user:* -> doc"}}
subject: %s
policy: {%s}`, c[0], c[1]))
		warnings := Must(config.Load(filepath.Join(Dir(t, map[string]string{"sidecar.yaml": text}), "sidecar.yaml"), config.Everything))(t).Warnings
		if got := errors.Join(warnings...); len(warnings) != min(1, len(c[2])) || !strings.Contains(fmt.Sprint(got), c[2]) {
			t.Errorf("%s with %s: got %v; want %q", c[0], c[1], got, c[2])
		}
	}
}

func TestAnOptionalClaimFailsAStrictCheckUnlessTheGrantNeedsItToo(t *testing.T) {
	for match, serious := range map[string]bool{"reads": true, "member? ; reads": true, "reads | member ; reads": true, "member+ ; reads": false} {
		dir := Dir(t, map[string]string{"sidecar.yaml": `
version: 1
model: {types: [user, role, doc], labels: {member: user -> role, reads: [user -> doc, role -> doc]}}
subject: {envoy_jwt: {type: user, payload_key: k, relationships: {claim: roles, label: member, type: role}}}
policy:
  principals: {name: p, match: "` + match + `", unless: {path: member, to: "role:suspended"}}
  rules: {principal: p, object: "doc:*", actions: read, effect: allow}`})
		warnings := Must(config.Load(filepath.Join(dir, "sidecar.yaml"), config.Everything))(t).Warnings
		Equal(t, [2]any{len(warnings), problem.IsSerious(warnings[0])}, [2]any{1, serious})
	}
}
