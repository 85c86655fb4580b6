package test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// routesProject is project for the configuration in testdata/routes, with some replacements in it.
func routesProject(t *testing.T, more string, pairs ...string) string {
	return project(t, more, map[string]string{
		"sidecar.yaml":      Must(harness.Rewrite("testdata/routes/sidecar.yaml", pairs...))(t),
		"relationships.csv": Must(harness.Rewrite("testdata/routes/relationships.csv"))(t),
	})
}

func TestScenariosStateWholeRequestsWithNoKeysOrTokens(t *testing.T) {
	t.Parallel()
	Contains(t, succeed(t, ".", "test", "testdata/routes"), "3 passed, 0 failed")
	succeed(t, routesProject(t, ""), "validate", "--strict")

	dir := routesProject(t, "mode: monitor\nstore: {postgres: '${NOT_SET}'}", "audience: files", "audience: '${NOT_SET}'")
	for step, want := range map[string]string{
		`{request: GET /compare/7/9, as: "user:ana", status: 200}`:              "expected 200, got 403: deny for user:ana read doc:9, by chinese_walls:clients",
		`{request: GET /home, as: "user:ana", status: 200}`:                     "got 400: bad-request: refused: the request has no value for {claim.home}",
		`{request: GET /home, status: 401, outcome: deny}`:                      "expected the outcome deny, got unauthenticated",
		`{request: GET /home}`:                                                  "needs a status",
		`{request: /home, status: 200}`:                                         "METHOD [HOST]/path",
		`{request: GET /home, as: ana, status: 200}`:                            "write type:id",
		`{request: GET /home, headers: {authorization: Bearer x}, status: 401}`: "verifies no token",
		`{allow: user:ana read doc:7, status: 200}`:                             "go with request",
	} {
		OK(t, harness.WriteFiles(dir, map[string]string{"wrong.yaml": "config: sidecar.yaml\nsteps:\n  - " + step}))
		status, output := run(t, dir, "test", "wrong.yaml")
		Equal(t, status, 1)
		Contains(t, output, "wrong.yaml:3:", want)
	}
}

func TestSeveralChecksAreOneDecisionAndOneLine(t *testing.T) {
	t.Parallel()
	s := serve(t, routesProject(t, forwardAuth+"history: {sync: always}"))
	Equal(t, s.status("ana", "POST /docs/7/rush"), http.StatusForbidden)
	Lacks(t, strings.Join(s.history(""), "\n"), "allowed", "interested", "blocked")
	Equal(t, Must(harness.Call(http.MethodPost, "http://"+s.Address["forward_auth"]+"/docs/7/move", `{"to": "plans"}`, "X-User", "ana"))(t).Status, http.StatusOK)
	Contains(t, strings.Join(s.history(""), "\n"), "user:ana allowed(edit) doc:7", "user:ana allowed(create) folder:plans")
	Equal(t, s.status("ana", "GET /orgs/rival/docs/7.json"), http.StatusNotFound)

	lines := s.decisions(3)
	Equal(t, []any{len(lines), lines[0]["action"], lines[0]["outcome"], lines[0]["decided_by"], lines[1]["outcome"], lines[2]["decided_by"], lines[2]["checks"]},
		[]any{3, "edit", "deny", "separation_of_duty:four-eyes", "permit", "routes[0].require[0]", nil})
	Equal(t, string(Must(json.Marshal(lines[0]["checks"]))(t)), `[{"action":"edit","decided_by":"rules[0]","object":"doc:7","outcome":"permit","principals":["editor"]},`+
		`{"action":"publish","decided_by":"separation_of_duty:four-eyes","object":"doc:7","outcome":"deny","principals":["editor"]},{"action":"read","object":"doc:7"}]`)
}

func TestRegoIsAskedAboutEachCheck(t *testing.T) {
	t.Parallel()
	dir := routesProject(t, forwardAuth+"rego: {files: a.rego, timeout: 30s}\nhistory: {sync: always}")
	OK(t, harness.WriteFiles(dir, map[string]string{"a.rego": `package rppm
default allow := {"allowed": false, "http_status": 403, "body": "a secret"}
allow := {"allowed": true, "headers": {"x-first": input.action.name, input.action.name: "yes"}} if not input.parsed_query.veto == [input.action.name]
`}))
	s := serve(t, dir)
	call := func(method, target string) harness.Reply {
		return Must(harness.Call(method, "http://"+s.Address["forward_auth"]+target, `{"to": "plans"}`, "X-User", "ana"))(t)
	}
	Equal(t, call(http.MethodPost, "/docs/7/move?veto=create").Body, "a secret")
	hidden := call(http.MethodGet, "/orgs/acme/docs/7.json?veto=read")
	Contains(t, hidden.Body, `"status":404`)
	Lacks(t, strings.Join(s.history(""), "\n"), "allowed")
	header := call(http.MethodPost, "/docs/7/move").Header
	Equal(t, [][]string{header["X-First"], header["Edit"], header["Create"]}, [][]string{{"edit"}, {"yes"}, {"yes"}})
}

func TestTheProxyBelievesOnlyTrustedProxies(t *testing.T) {
	t.Parallel()
	backend := startBackend(t)
	s := serve(t, routesProject(t, "proxy: {listen: '127.0.0.1:0', upstream: 'http://"+backend+"', trusted_proxies: [10.0.0.0/8]}"))
	send := func(user, hops string) harness.Reply {
		return Must(harness.Call(http.MethodGet, "http://"+s.Address["proxy"]+"/office/7", "", "X-User", user, "X-Forwarded-For", hops,
			"X-Forwarded-Proto", "https", "X-Real-Ip", "192.0.2.7", "Forwarded", "for=192.0.2.7", "X_forwarded_for", "192.0.2.9"))(t)
	}
	told := func(reply harness.Reply) []string {
		seen := decode[echo](t, reply).Header
		return []string{seen.Get("X-Forwarded-For"), seen.Get("X-Forwarded-Proto"), seen.Get("X-Real-Ip"), seen.Get("Forwarded"), seen.Get("X_forwarded_for")}
	}
	Equal(t, send("ana", "192.0.2.7").Status, http.StatusForbidden)
	Equal(t, told(send("ben", "192.0.2.7")), []string{"127.0.0.1", "http", "", "", ""})

	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "[10.0.0.0/8]", "[10.0.0.0/8, 127.0.0.1]") })
	Equal(t, told(send("ana", "junk, 192.0.2.7:4711, 10.1.1.1")), []string{"junk, 192.0.2.7:4711, 10.1.1.1, 127.0.0.1", "https", "192.0.2.7", "for=192.0.2.7", ""})
	for hops, want := range map[string]int{"192.0.2.7, 198.51.100.1": 403, "192.0.2.7, unknown": 400, "192.0.2.7,": 400, "10.1.1.1": 400, "": 400} {
		Equal(t, [2]any{hops, send("ana", hops).Status}, [2]any{hops, want})
	}
}

func TestMistakesInRoutesAreExplained(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"path: inside+", "path: insid+", `"inside"`},
		{"path: inside+", "path: ^inside", "no graph of this model can satisfy this path"},
		{"path: inside+, ", "", "needs a path"},
		{`to: "org:{org}"`, `to: "{org}"`, "must start with a type"},
		{`to: "org:{org}"`, `to: "org:{orgs}"`, "{orgs} is not a wildcard"},
		{"action: create}]", "action: crate}]", `no rule can allow "crate"`},
		{", action: create}]", "}]", "needs an object and an action"},
		{`object: "doc:{claim.home}", action: read`, "public: true, hide: true", "a public route makes no decision"},
		{`"doc:{form.doc_id}"`, `"doc:{form.a}{body.b}"`, "always answers 400"},
		{"match: edits}", `match: edits, unless: {path: edits, to: "doc:{id}"}}`, "use require"},
		{"https://login.example.com/start?back={target}", "https://{host}/start", `after its "?"`},
		{"https://login.example.com/start", "//login.example.com/start", "starts with one slash"},
		{"https://login.example.com/start", "/home", "is not public"},
		{"Access-Control-Allow-Origin", "Content-Length", "the sidecar's own"},
		{`ext_authz: {`, `ext_authz: {trusted_proxies: 10.0.0.1/8, `, "write 10.0.0.0/8"},
		{`ext_authz: {`, `ext_authz: {trusted_proxies: 0.0.0.0/0, `, "trusts every address"},
		{`ext_authz: {`, dialect("nginx") + "\next_authz: {", "{client.address} is always missing"},
	} {
		status, output := run(t, routesProject(t, "", c[0], c[1]), "validate", "--strict")
		Equal(t, [2]any{c, status}, [2]any{c, 1})
		Contains(t, output, "sidecar.yaml:", c[2])
	}
}

func TestEveryDenialOfTheAnonymousSubjectAsksForACredential(t *testing.T) {
	t.Parallel()
	dir := routesProject(t, "", "name: x-user}\n", "name: x-user}\n  - anonymous: {subject: 'user:guest'}\n")
	OK(t, harness.WriteFiles(dir, map[string]string{"guest.yaml": `config: sidecar.yaml
given: [user:guest edits doc:open, user:guest edits doc:7]
steps:
  - {request: GET /compare/open/open, status: 200}
  - {request: GET /compare/open/7, status: 401, outcome: deny}
  - {request: "POST /docs/open:publish", status: 401, outcome: deny}
  - {request: GET /orgs/acme/docs/9.json, status: 401}
  - {request: GET /orgs/acme/docs/9.json, headers: {accept: text/html}, status: 302}
  - {request: GET /home, status: 401}
  - {request: GET /nowhere, status: 403}
`}))
	succeed(t, dir, "test", "guest.yaml")
}
