package test

import (
	"net/http"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestATokenInACookieThroughEnvoy(t *testing.T) {
	t.Parallel()
	const config = `
version: 1
model: {types: [user, role, doc], labels: {member: user -> role, reads: [user -> doc, role -> doc]}}
relationships: edges.csv
policy:
  principals: [{name: reader, match: member? ; reads, unless: {path: member, to: "role:suspended"}}]
  rules: [{principal: reader, object: "doc:*", actions: [read], effect: allow}]
subject:
  - jwt:
      type: user
      issuer: https://login.example.com
      audience: [other, files]
      jwks_file: keys.json
      cookie: __Host-session
      relationships: [{claim: scope, label: member, type: role, required: true}]
routes: [{match: "GET /docs/{id}", where: {header.sec-fetch-site: same-origin}, object: "doc:{id}", action: read}]
ext_authz: {listen: "127.0.0.1:0"}
`
	s := serve(t, Dir(t, map[string]string{"sidecar.yaml": config, "keys.json": harness.JWKS(issuer), "edges.csv": "user:ana,reads,doc:1\nrole:reader,reads,doc:1\n"}))
	envoy := startEnvoy(t, s, startBackend(t))
	session := func(user string, scope any) string {
		return "__Host-session=" + issuer.Token(user, map[string]any{"scope": scope})
	}
	ana := session("ana", "")
	for i, c := range []struct {
		site    string
		cookies []string
		status  int
	}{
		{"same-origin", []string{ana}, 200}, {"same-origin", []string{"theme=dark", ana, "a=1; b=2"}, 200},
		{"same-origin", []string{session("ana", "openid suspended")}, 403}, {"same-origin", []string{session("ben", "openid reader")}, 200},
		{"same-origin", []string{session("ana", nil)}, 401}, {"same-origin", []string{"theme=dark"}, 401},
		{"same-origin", []string{ana, session("ben", "")}, 400}, {"cross-site", []string{ana}, 400}, {"", []string{ana}, 400},
	} {
		request := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+envoy+"/docs/1", nil))(t)
		if request.Header["Cookie"] = c.cookies; c.site != "" {
			request.Header.Set("Sec-Fetch-Site", c.site)
		}
		response, err := harness.Client.Do(request)
		OK(t, err)
		OK(t, response.Body.Close())
		Equal(t, [2]int{i, response.StatusCode}, [2]int{i, c.status})
	}
}
