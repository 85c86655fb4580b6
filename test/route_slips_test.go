package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A route that never matches leaves its requests to a broader one, which may be public.
func TestARouteThatWillNotGuardItsRequestsIsWarnedOf(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		match, more, want string
		strictStatus      int // 0 where the first release passed it
	}{
		{match: "* /static/secret", want: `only a request whose method is "*"`},
		{match: "ANY /static/secret", want: "leave the method out"},
		{match: "GET|POST /static/secret", want: "a route for each"},
		{match: "DELET /static/secret", want: `did you mean "DELETE"?`},
		{match: "GET static/secret", want: `"static" is a host here`},
		{match: "static/secret", want: `write "/static/secret"`},
		{match: "GET a.test/static/secret", more: dialect("ingress-nginx"), want: "a client can choose", strictStatus: 1},
		{match: "GET a.test/static/secret", more: dialect("traefik")},
		{match: "GET /static/secret", more: dialect("ingress-nginx")},
		{match: "PROPFIND localhost/static/secret"},
	} {
		dir := routesProject(t, c.more, "routes:\n", "routes:\n  - {match: /static/, public: true}\n  - {match: '"+c.match+"', object: 'doc:7', action: read}\n")
		status, output := run(t, dir, "validate", "--strict")
		Equal(t, [2]any{c, status}, [2]any{c, c.strictStatus})
		if c.want == "" {
			unrelated := strings.Count(output, "[uncovered-type]") + strings.Count(output, "[unseen-body]")
			Equal(t, [2]any{c, strings.Count(output, "warning")}, [2]any{c, unrelated})
		} else {
			Contains(t, output, "sidecar.yaml:", c.want)
		}
	}
}

func TestAClientCannotHaveCaddyDropAHeaderThatRegoSets(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"caddy", currentCaddy} {
		t.Run(program, func(t *testing.T) {
			dir := routesProject(t, dialect("caddy")+"\nrego: {files: a.rego, timeout: 30s}")
			OK(t, harness.WriteFiles(dir, map[string]string{"a.rego": "package rppm\n" + `allow := {"allowed": true, "headers": {"read-only": "yes"}}`}))
			address := startCaddy(program, "copy_headers ", "copy_headers Read-Only ")(t, serve(t, dir), startBackend(t))
			send := func(headers ...string) harness.Reply {
				return sendRaw(t, address, requestCase{line: "GET /orgs/acme/docs/7.json", headers: append(headers, "x-user: ben")})
			}
			Contains(t, send().Body, "Read-Only")
			for _, usual := range []string{"close", "Keep-Alive", "keep-alive, Upgrade", "Upgrade, HTTP2-Settings", "TE,close", ""} {
				Contains(t, send("connection: "+usual).Body, "Read-Only")
			}
			Equal(t, send("connection: read-only").Status, http.StatusBadRequest)
			Equal(t, send("connection: keep-alive", "connection: te,Read-Only").Status, http.StatusBadRequest)
		})
	}
}
