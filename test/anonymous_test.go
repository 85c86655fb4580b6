package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const anonymousConfig = `
version: 1
model:
  types: [user, company, sector, doc]
  labels: {reads: user -> doc, belongs-to: doc -> company, in-sector: company -> sector}
relationships: edges.csv
policy:
  paths: {has-voted: allowed(vote)}
  principals:
    - {name: reader, match: reads}
    - {name: signed-in, match: always, unless: {path: self, to: "user:guest"}}
    - {name: new-payer, match: reads, unless: allowed(pay)}
    - {name: voter, match: has-voted}
    - {name: claimed, match: {from: object, path: ^allowed(claim), to: any}}
    - {name: starter, match: allowed(start)}
  rules:
    - {principal: reader, object: "doc:*", actions: [read, submit, approve, vote, claim, start], effect: allow}
    - {principal: signed-in, object: "doc:*", actions: [comment], effect: allow}
    - {principal: new-payer, object: "doc:*", actions: [pay, read], effect: allow}
    - {principal: voter, object: "doc:*", actions: [vote], effect: deny}
    - {principal: claimed, object: "doc:*", actions: [claim], effect: deny}
    - {principal: starter, object: "doc:*", actions: [finish], effect: allow}
  separation_of_duty: [{name: review, object: "doc:*", actions: [submit, approve]}]
  chinese_walls: [{name: clients, owner: belongs-to, class: in-sector}]
subject:
  - jwt: {type: user, issuer: "https://login.example.com", audience: files, jwks_file: keys.json}
  - anonymous: {subject: "user:guest"}
routes: [{match: "POST /{id}/{action}", object: "doc:{id}", action: "{action}"}]
ext_authz: {listen: "127.0.0.1:0"}
api: {listen: "127.0.0.1:0", admin_token_file: admin.token}
` + forwardAuth

const anonymousEdges = `from,label,to
user:guest,reads,doc:open
user:guest,reads,doc:walled
user:ana,reads,doc:open
user:ana,reads,doc:walled
doc:walled,belongs-to,company:north
company:north,in-sector,sector:banks
`

func TestDroppingATokenGainsNothing(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, Dir(t, map[string]string{
		"sidecar.yaml": anonymousConfig, "edges.csv": anonymousEdges, "keys.json": harness.JWKS(issuer), "admin.token": adminToken,
	})))
	send := func(path string, headers ...string) harness.Reply {
		return Must(harness.Call(http.MethodPost, "http://"+s.Address["forward_auth"]+path, "", headers...))(t)
	}
	ask := func(path, body string) string {
		return decode[authzenReply](t, s.call(adminToken, "POST /access/v1/"+path, body)).summary()
	}
	Equal(t, send("/open/read").Header.Get("X-Rppm-Subject"), "user:guest")
	for _, credential := range []string{"Bearer x", "Bearer " + issuer.Token("ana", map[string]any{"exp": 1}), "Bearer " + issuer.Token("guest", nil), "Basic YTpi"} {
		Equal(t, send("/open/read", "Authorization", credential).Status, http.StatusUnauthorized)
	}

	// A duty, a wall, an unless and a deny rule that read the subject's history, and a grant that leaves the guest out.
	for _, path := range []string{"/open/submit", "/walled/read", "/open/pay", "/open/vote", "/open/comment"} {
		id, action, _ := strings.Cut(path[1:], "/")
		reply := send(path)
		Equal(t, [3]any{path, reply.Status, reply.Header.Get("Www-Authenticate")}, [3]any{path, http.StatusUnauthorized, "Bearer"})
		Equal(t, path+ask("evaluation", question("guest", action, "doc", id, "")), path+"false")
		Equal(t, path+ask("search/subject", question("", action, "doc", id, "")), path+"user:ana")
		for _, where := range [][]string{nil, {"--server", s.Address["api"]}} {
			status, output := run(t, s.dir, append([]string{"explain", "user:guest", action, "doc:" + id}, where...)...)
			Equal(t, [3]any{path, status, strings.Contains(output, "anonymous subject")}, [3]any{path, 1, action != "comment"})
		}
		Equal(t, send(path, "Authorization", "Bearer "+issuer.Token("ana", nil)).Status, http.StatusOK)
	}
	Equal(t, ask("search/resource", question("guest", "read", "doc", "", "")), "doc:open")
	Equal(t, ask("search/action", question("guest", "", "doc", "open", "")), "claim read start")
	Equal(t, s.history("from=user:guest&label=allowed(*)"), []string{"user:guest allowed(read) doc:open"})

	// History that is the same for every subject, or that only grants, works as for anyone.
	for i, c := range []struct {
		path   string
		status int
	}{{"/open/claim", 200}, {"/open/claim", 401}, {"/open/finish", 401}, {"/open/start", 200}, {"/open/finish", 200}} {
		Equal(t, [2]int{i, send(c.path).Status}, [2]int{i, c.status})
	}
}
