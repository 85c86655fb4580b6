package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestABatchItemReplacesWholeEntities(t *testing.T) {
	t.Parallel()
	s := serveAuthZEN(t)
	for _, item := range []string{
		`{"resource": {"id": "record-1"}}`, `{"resource": {"type": "record"}}`, `{"subject": {"id": "alice"}}`, `{"subject": {}}`,
		`{"action": {"properties": {"soft": true}}}`, `null`, `[]`, `{"resource": null}`, `{"subject": null}`, `{"action": null}`, `{"Resource": null}`,
	} {
		reply := s.call(decideToken, "POST /access/v1/evaluations", spell(`{ALICE, READ, FIRST, "evaluations": [{}, `+item+`, {"context": null}]}`))
		Equal(t, item+decode[authzenReply](t, reply).summary(), item+"true false true")
		Contains(t, reply.Body, `"status":400`)
	}
}

func TestWhatNoPolicyCouldSpellIsDenied(t *testing.T) {
	t.Parallel()
	const config = `
version: 1
model: {types: [user, doc], labels: {reads: [user -> doc]}}
relationships: edges.csv
policy:
  principals: [{name: anyone, match: always}]
  rules: [{principal: anyone, object: "*", actions: ["*"], effect: allow}]
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
`
	s := describe(serve(t, Dir(t, map[string]string{"sidecar.yaml": config, "admin.token": adminToken, "edges.csv": "user:ana,reads,doc:a:1"})))
	ask := func(path, body string) string {
		return decode[authzenReply](t, s.call(adminToken, "POST /access/v1/"+path, body)).summary()
	}
	Equal(t, ask("evaluation", question("ana", "read", "doc", "a:1", "")), "true")
	for _, body := range []string{
		question("ana", "can read", "doc", "a:1", ""), question("ana", "*", "doc", "a:1", ""), question("ana", strings.Repeat("a", 200), "doc", "a:1", ""),
		question("ana", "read", "App::Doc", "1", ""), question("ana", "read", "doc:a", "1", ""),
		question("ana", "read", "doc", "a\n1", ""), question("ana", "read", "doc", strings.Repeat("1", 2000), ""),
	} {
		Contains(t, s.call(adminToken, "POST /access/v1/evaluation", body).Body, `"decision":false`, `"not-applicable"`)
		Equal(t, ask("search/subject", body), "")
	}
	Equal(t, ask("search/resource", question("ana", "read", "doc", "", "")), "doc:a:1")
	Equal(t, ask("search/resource", question("ana", "read", "doc:a", "", "")), "")
	Equal(t, ask("search/resource", question("ana", "can read", "doc", "", "")), "")
	Equal(t, s.history(""), []string{"user:ana allowed(read) doc:a:1"})
}

func TestAPageTokenServesOnlyTheSameSearch(t *testing.T) {
	t.Parallel()
	s := serveAuthZEN(t)
	search := func(body string) harness.Reply {
		return s.call(decideToken, "POST /access/v1/search/subject", spell(body))
	}
	token := decode[authzenReply](t, search(`{USERS, READ, FIRST, "context": {"a": 1, "b": 2}, "page": {"limit": 1}}`)).Page.NextToken
	for parts, want := range map[string]int{
		`USERS, READ, FIRST, "context": {"b": 2, "a": 1}, "page": {"limit": 1,`: http.StatusOK,
		`BOB, READ, FIRST, "context": {"a": 1, "b": 2}, "page": {`:              http.StatusOK,
		`USERS, READ, FIRST, "context": {"a": 1, "b": 3}, "page": {"limit": 1,`: http.StatusBadRequest,
		`USERS, READ, FIRST, "page": {"limit": 1,`:                              http.StatusBadRequest,
		`ADMIN, READ, FIRST, "context": {"a": 1, "b": 2}, "page": {"limit": 1,`: http.StatusBadRequest,
		`USERS, READ, FIRST, "context": {"a": 1, "b": 2}, "page": {"limit": 2,`: http.StatusBadRequest,
	} {
		if got := search(`{` + parts + ` "token": "` + token + `"}}`).Status; got != want {
			t.Errorf("%s: got %d; want %d", parts, got, want)
		}
	}
}

func TestDiscoveryUnderAPublicURLWithAPath(t *testing.T) {
	t.Parallel()
	const public, wellKnown = "https://pdp.example.com/teams/files", "/.well-known/authzen-configuration"
	s := serve(t, project(t, "", configWith(t, "admin_token_file: admin.token", `admin_token_file: admin.token, public_url: "`+public+`/"`)))
	call := func(method, path, body, token string) harness.Reply {
		return Must(harness.Call(method, "http://"+s.Address["api"]+path, body, "Authorization", "Bearer "+token))(t)
	}
	for _, path := range []string{wellKnown + "/teams/files", wellKnown + "/teams/files/", wellKnown, "/teams/files" + wellKnown} {
		document := decode[map[string]string](t, call(http.MethodGet, path, "", ""))
		Equal(t, [2]string{document["policy_decision_point"], document["access_evaluation_endpoint"]}, [2]string{public, public + "/access/v1/evaluation"})
	}
	Equal(t, call(http.MethodGet, wellKnown+"/teams/other", "", "").Status, http.StatusUnauthorized)
	body := question("ana", "read", "doc", "1", "")
	Equal(t, call(http.MethodPost, "/teams/files/access/v1/evaluation", body, decideToken).Status, http.StatusOK)
	Equal(t, call(http.MethodPost, "/teams/files/access/v1/evaluation", body, "").Status, http.StatusUnauthorized)
	Equal(t, call(http.MethodGet, "/teams/files/v1/relationships", "", adminToken).Status, http.StatusNotFound)
}
