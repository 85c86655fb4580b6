package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/front/httpfront"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

const base = `version: 1
model:
  types: [user, firm, doc]
  labels:
    works-for: [user -> firm]
    owns: [firm -> doc]
relationships: edges.csv
policy:
  paths: {staff: works-for}
  principals:
    - {name: p, match: staff ; owns?}
  rules:
    - {principal: p, object: "doc:*", actions: [read], effect: allow}
subject:
  - header: {type: user, name: x-user}
routes:
  - {match: "GET /docs/{id}", object: "doc:{id}", action: read}
`

// write returns the path of base with one replacement; if old is empty, with text added.
func write(t *testing.T, old, text string) string {
	config := base + text
	if old != "" {
		Contains(t, base, old)
		config = strings.Replace(base, old, text, 1)
	}
	return filepath.Join(Dir(t, map[string]string{
		"sidecar.yaml": config, "edges.csv": "user:a,works-for,firm:suspended\n", "misfit.csv": "from,label,to\nuser:a,owns,doc:1\n", "token": "0123456789abcdef",
	}), "sidecar.yaml")
}

func TestErrorsNameTheCauseAndThePlace(t *testing.T) {
	t.Setenv("SECRET", "hunter2")
	t.Setenv("EMPTY", "")
	bomb := "x0: &x0 [a, a, a, a, a, a, a, a, a]\n"
	for i := 1; i < 30; i++ {
		bomb += fmt.Sprintf("x%d: &x%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*x%d, ", i-1), 9))
	}
	for _, c := range [][3]string{
		{"routes:", "rutes:", `:16:1: unknown key "rutes" in the top level; did you mean "routes"?`},
		{"effect:", "efect:", `:13:56: unknown key "efect" in policy.rules[0]; did you mean "effect"?`},
		{"", "version: 1", `:18:1: key "version" is repeated; it first stands on line 1`},
		{"version: 1", "version: 2", ":1:10: this sidecar reads configuration version 1"},
		{"version: 1", "", `needs the section "version"`},
		{"", "api:", ":18:5: api has no value"},
		{"actions: [read]", "actions: *", `:13:49: not valid YAML: did not find expected alphabetic or numeric character; a value that starts with *`},
		{`"doc:{id}"`, "doc:{id}", `:17:43: not valid YAML`},
		{"version: 1", "version:\u00a01", "line 1 holds a no-break space"},
		{"", "# \x01", ":18: not valid YAML: control characters"},
		{"", bomb, "aliases expand to more than"},
		{"", "x: " + strings.Repeat("[", 100) + strings.Repeat("]", 100), "nest more than 64 deep"},
		{"", "mode: ${UNSET_NAME}", ":18:7: mode: environment variable UNSET_NAME is not set"},
		{"", "cache: {max_edges: '${SECRET}'}", `"${SECRET}" is not a whole number`},
		{"", "store: {postgres: 'x=${SECRET} port=x'}", ":18:19: not a PostgreSQL connection string"},
		{"", "store: {postgres: '${EMPTY}'}", "store.postgres is empty"},
		{"action: read}", "action: read, select: }", "routes[0].select is empty"},
		{"action: read}", "action: read, aliases: }", "routes[0].aliases is empty"},
		{"action: read}", "action: read, on_success: {absent: }}", "routes[0].on_success.absent is empty"},
		{"", "history: {retention: 90}", `"90" is not a duration`},
		{"", "mode: monitr", `did you mean "monitor"`},
		{"", "mode: ''", `mode is one of enforce, monitor, not ""`},
		{"", "forward_auth: {listen: ':9192'}", `forward_auth.dialect is one of caddy, envoy, ingress-nginx, nginx, traefik, not ""`},
		{"", "api: {listen: ':8181', tokens: {name: a, file: token, scope: root}}", "scope is one of decide, read, write, admin"},

		{"user -> firm", "user -> frim", `:5:17: unknown type "frim"; did you mean "firm"?`},
		{"[user -> firm]", "[user -> firm, user <-> user]", ":5:31: label \"works-for\" mixes"},
		{"edges.csv", "misfit.csv", `misfit.csv:2: label "owns" does not lead from user to doc`},
		{"edges.csv", "absent.csv", ":7:16: "},
		{"staff ; owns?", "staff ; ownz", `:11:32: unknown label or path "ownz"; did you mean "owns"?`},
		{"staff ; owns?", `"staff ; ; owns"`, `:11:33: expected a label`},
		{"staff ; owns?", "\"staff ;\\towns )\"", `:11:24: at character 14 of this value`},
		{"staff ; owns?", "blocked(w)", `no wall in chinese_walls is named "w"`},
		{"staff ; owns?", "{path: owns, from: any}", `:11:43: "any" is neither an entity`},
		{", match: staff ; owns?", "", "needs a condition under match"},
		{"{staff: works-for}", "{staff: works-for ; b, b: staff}", "refers to itself"},
		{"{staff: works-for}", "{staff: works-for, owns: self}", `a path cannot be named "owns"`},
		{"principal: p", "principal: q", `:13:19: unknown principal "q"`},
		{"effect: allow", "effect: permit", `policy.rules[0].effect is one of allow, deny, not "permit"`},
		{"  rules:", "  separation_of_duty: {name: d, object: '*', actions: [a, a]}\n  rules:", "at least two different actions"},

		{"", `  - {match: "GET /docs/{n}", public: true}`, `:18:13: "GET /docs/{n}" conflicts with routes[0], "GET /docs/{id}": they match`},
		{"GET /docs", "get /docs", "in capitals"},
		{"GET /docs", "GET example.com:80/docs", "without a port"},
		{"doc:{id}", "doc:{name}", ":17:44: {name} is not a wildcard"},
		{"doc:{id}", "{id}", "must start with a type"},
		{"action: read}", `action: read, where: {id: "1)|(.*"}}`, "error parsing regexp"},
		{"action: read}", "action: read, public: true}", "takes no object or action"},
		{"header: {type: user, name: x-user}", "jwt: {type: user, issuer: i, jwks_url: 'https://127.0.0.1'}", "needs a value for audience"},
		{"", "    \nproxy: {listen: '127.0.0.1:9191', upstream: 'http://127.0.0.1/app'}", "with no path"},
		{"", "diagnostics: {listen: '127.0.0.1:9191'}", "already listens"},
		{"", "api: {listen: ':8181'}", "no access without a token"},
		{"", "api: {listen: ':8181', admin_token_file: token, decide_token_file: token}", "the same as the admin token"},
		{"", "ext_authz: {tls: {cert_file: token, key_file: token}}", "are not a certificate and its key"},
	} {
		_, err := Load(write(t, c[0], c[1]), Everything)
		if err == nil || !strings.Contains(err.Error(), c[2]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%.60q: got %v\nwant %s", c[1], err, c[2])
		}
	}
}

func TestAllErrorsAndWarningsComeTogether(t *testing.T) {
	_, err := Load(write(t, "", "mode: x\next_authz: {listen: ':9191'}\nhistory: {sync: y}"), Everything)
	Fails(t, err, "warning: ", ":15:", ":18:7:", ":20:17:")
}

func TestWarnings(t *testing.T) {
	principal, rule := "    - {name: p, match: staff ; owns?}\n", "effect: allow}\n"
	for _, c := range [][3]string{
		{"", "", ""},
		{"staff ; owns?", "staff ; ^owns", `:11:33: no graph of this model can satisfy this path: step 2, "^owns", leads nowhere from firm; reversing step 2, to "owns", would work`},
		{"staff ; owns?", "owns ; staff", `step 2, "staff", leads nowhere from doc; reversing a step would not help`},
		{"staff ; owns?", "{path: staff, to: 'doc:1'}", `ends at firm, not at doc`},
		{principal, principal + "    - {name: idle, match: owns}\n", `:12:14: no rule uses principal "idle"`},
		{"  principals:\n", "  matching: first-match\n  principals:\n    - {name: p, match: always}\n", `:13:7: this rule for "p" is shadowed`},
		{rule, rule + "    - {principal: p, object: 'doc:1', actions: read, effect: deny}\n  conflict: first-match\n", ":14:7: this rule is shadowed"},
		{rule, rule + "    - {principal: p, object: 'doc:1', actions: read, effect: deny}\n", ""},
		{"action: read}", "action: raed}", `:17:59: no rule can allow "raed"`},
		{rule, rule + "  separation_of_duty: {name: d, object: '*', actions: [read, reed]}\n", `:14:62: no rule or route names the action "reed"; did you mean "read"?`},
		{"staff ; owns?", "self ; allowed(write)", `:11:31: no rule or route names the action "write"`},
		{"staff ; owns?", "staff", `for the objects of its principal's rules: step 1, "staff", ends at firm, not at doc`},
		{rule, rule + "    - {principal: p, object: 'doc:*', actions: raed, effect: deny}\n", `:14:48: no allow rule or route names the action "raed"; did you mean "read"?`},
		{rule, rule + "    - {principal: p, object: 'doc:a*', actions: read, effect: deny}\n", `"doc:a*" is one entity`},
		{rule, rule + "  separation_of_duty: {name: d, object: 'firm:*', actions: [read, x]}\n", "never applies|names the action"},
		{"owns?}", "owns?, unless: {path: staff, to: 'firm:suspnded'}}", `did you mean "firm:suspended"?`},
		{"", "  - {match: 'GET /static/*', public: true}", `"*" is literal text here`},
		{"", "forward_auth: {listen: ':9192', dialect: nginx}", "forward_auth listens on :9192, which is not local"},
		{"", "ext_authz: {listen: 'unix:s'}", ""},
		{"", "# caf\xe9", ":18: the file is not UTF-8"},
	} {
		warnings := Must(Load(write(t, c[0], c[1]), Everything))(t).Warnings
		want := strings.FieldsFunc(c[2], func(r rune) bool { return r == '|' })
		Equal(t, [2]any{warnings, len(warnings)}, [2]any{warnings, len(want)})
		Contains(t, fmt.Sprint(errors.Join(warnings...)), want...)
	}
}

func TestValuesStayAsWritten(t *testing.T) {
	t.Setenv("SIZE", "0")
	path := write(t, "", "cache: {max_edges: '${SIZE}'}\nhistory: {retention: 90d}\ndecision_log: {file: 007}\nstore: {path: '$${no}'}\n"+
		"diagnostics: &l {listen: '127.0.0.1:0'}\napi: {<<: *l, admin_token_file: token}")
	s, dir := Must(Load(path, Everything))(t).parts.Settings, filepath.Dir(path)
	Equal(t, []any{s.Cache.MaxEdges, s.History.Retention, s.DecisionLog.File, s.Store.Path, s.API.Listen, s.ExtAuthz.Listen},
		[]any{0, 90 * 24 * time.Hour, dir + "/007", dir + "/${no}", "127.0.0.1:0", "127.0.0.1:9191"})
}

func TestDecisionsNeedNoSecrets(t *testing.T) {
	Must(Load(write(t, "", "store: {postgres: '${UNSET_NAME}'}\napi: {listen: ':1', admin_token_file: absent}"), Decisions))(t)
	_, err := Load(write(t, "", "store: {postgress: x}"), Decisions)
	Fails(t, err, "unknown key")
}

// Other packages give these words their meaning, and so have lists of their own.
func TestTheDeclaredChoicesAreTheOnesThatWork(t *testing.T) {
	f := settings.File{
		ForwardAuth: &settings.ForwardAuth{}, API: &settings.API{Tokens: []settings.Token{{}}},
		Policy: pdp.Spec{Rules: []pdp.Rule{{}}, ChineseWalls: []pdp.ChineseWall{{}}},
	}
	declared := map[string][]string{}
	f.Walk(func(s settings.Setting) bool {
		if len(s.Choices()) > 0 {
			declared[s.Place] = s.Choices()
			s.Value.SetString("x")
		}
		return true
	})
	Equal(t, declared["forward_auth.dialect"], httpfront.Dialects())
	Equal(t, declared["api.tokens[0].scope"], front.ScopeNames)
	_, err := pdp.Compile(pip.Model{Types: []string{"user"}}, f.Policy)
	for place, choices := range declared {
		if sectionOf(place) == "policy" {
			Fails(t, err, fmt.Sprintf(`%s is one of %s, not "x"`, place, strings.Join(choices, ", ")))
		}
	}
}

func FuzzLoad(f *testing.F) {
	_, rest, _ := strings.Cut(base, "relationships: edges.csv\n")
	f.Add(rest)
	f.Add("policy: {paths: {a: b, b: '^(owns|self)+'}, principals: {name: p, match: [always, {path: a, to: any}]}, chinese_walls: {name: w, owner: a, class: b}}")
	f.Fuzz(func(t *testing.T, text string) {
		// These name files, which could be anywhere.
		for _, word := range []string{"file", "rego", "relationships", "postgres", `\`} {
			if strings.Contains(text, word) {
				return
			}
		}
		path := write(t, "relationships: edges.csv\n"+rest, text)
		if _, err := Load(path, Everything); err != nil {
			Contains(t, err.Error(), path)
		}
	})
}
