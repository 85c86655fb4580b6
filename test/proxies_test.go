package test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// startCaddy runs the shipped Caddyfile behind the setting that makes Caddy believe a client's forwarding headers.
func startCaddy(program string, pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string {
		address, options := harness.FreeAddress(), "admin off\nauto_https off\n"
		if program == currentCaddy { // 2.6 takes the setting only inside a directive
			options += "servers {\ntrusted_proxies static private_ranges\n}\n"
		}
		dir := Dir(t, map[string]string{"Caddyfile": "{\n" + options + "}\n" + shipped(t, "Caddyfile", s, backend, append([]string{
			":8080 {", ":" + harness.Port(address) + " {\nbind 127.0.0.1", "uri /?", "uri /?\ntrusted_proxies private_ranges",
		}, pairs...)...)})
		return startProxy(t, dir, address, program, "run", "--config", "Caddyfile")
	}
}

const currentCaddy = "caddy/bin/caddy"

func startTraefik(pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string {
		address := harness.FreeAddress()
		dir := Dir(t, map[string]string{"dynamic.yaml": shipped(t, "traefik.yaml", s, backend, slices.Clone(pairs)...)})
		startProxy(t, dir, address, "traefik/bin/traefik", "--entrypoints.web.address="+address, "--providers.file.filename=dynamic.yaml",
			"--global.checknewversion=false", "--global.sendanonymoususage=false")
		// The probe is refused before any decision, so it leaves no history.
		Eventually(t, "Traefik has read its routers", func() bool { return statusAt(address, "", "GET /probe") == http.StatusForbidden })
		return address
	}
}

// asIngressNginx has nginx write the headers that the controller's template writes. It is not the controller.
var asIngressNginx = []string{
	"X-Original-URI $request_uri", "X-Original-URL $scheme://$http_host$request_uri", "X-Original-Host $host", "X-Forwarded-For $remote_addr",
	"proxy_set_header X-Original-Body", "#",
}

func TestEveryFrontEndCarriesWhatRoutesAndRegoSay(t *testing.T) {
	t.Parallel()
	for name, front := range frontEnds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := startBackend(t)
			dir := routesProject(t, strings.ReplaceAll(front.config, "BACKEND", backend)+"\nrego: {files: a.rego, timeout: 30s}", "https://login.example.com/start", "/start",
				"routes:\n", "routes:\n  - {match: 'GET /invoices/{id}', object: 'doc:{id}', action: read}\n  - {match: 'POST /by-body', object: 'doc:{form.id}', action: read}\n")
			OK(t, harness.WriteFiles(dir, map[string]string{"a.rego": `package rppm
headers := input.attributes.request.http.headers
default allow := true
allow := {"allowed": false, "headers": {"set-cookie": ["a=1", "b=2"]}} if headers["x-ask"] == "cookies"
allow := {"allowed": true, "headers": {"x-tenant": "acme"}} if headers["x-ask"] == "tenant"
allow := false if {
	headers["x-ask"] == "body"
	input.parsed_body.all
}
`}))
			address := front.start(t, serve(t, dir), backend)
			send := func(line, body string, headers ...string) harness.Reply {
				return sendRaw(t, address, requestCase{line: line, body: body, headers: headers, tidied: true})
			}
			const ben = "x-user: ben"
			isNginx := strings.Contains(name, "nginx")

			hidden := send("GET /orgs/rival/docs/7.json", "", ben)
			Equal(t, [2]any{hidden.Status, hidden.Header.Get("Content-Type")}, [2]any{404, "application/problem+json"})
			login := send("GET /home?a=b", "", "accept: text/html")
			Equal(t, [2]any{login.Status, login.Header.Get("Location")}, [2]any{302, "/start?back=%2Fhome%3Fa%3Db"})
			if !isNginx { // which relays no header of a refusal
				Equal(t, hidden.Header.Get("Access-Control-Allow-Origin"), "https://app.example.com")
				Equal(t, send("GET /invoices/7", "", ben, "x-ask: cookies").Header["Set-Cookie"], []string{"a=1", "b=2"})
			}
			Lacks(t, send("GET /invoices/7", "", ben, "x-ask: tenant", "x_tenant: forged", "x.tenant: forged").Body, "forged")

			// Ben's address is loopback, and Ana's is the one that she claims.
			own, claimed := send("GET /office/7", "", ben).Status, send("GET /office/7", "", ana, "x-forwarded-for: 192.0.2.7").Status
			if name == "nginx" || name == "Envoy over HTTP" {
				Equal(t, [2]int{own, claimed}, [2]int{400, 400})
			} else {
				Equal(t, [2]int{own, claimed}, [2]int{200, 403})
			}

			form := send("POST /by-body", "id=7", ben, "content-type: application/x-www-form-urlencoded").Status
			Equal(t, form, map[bool]int{true: 400, false: 200}[front.bodiless])
			Equal(t, send("GET /orgs/acme/docs/7.json", "", ben, "x-ask: body").Status, http.StatusOK)
			// These two give no sign that a GET has one.
			if name != "Traefik" && name != "nginx as ingress-nginx" {
				Contains(t, "400 404", fmt.Sprint(send("GET /orgs/acme/docs/7.json", `{"all": true}`, ben, "x-ask: body", asJSON).Status))
			}
		})
	}
}

// Inside a mesh, Envoy does not add its peer to X-Forwarded-For, and itself believes the client's.
func TestTheClientsAddressIsEnvoysPeerUnlessThatIsTrusted(t *testing.T) {
	t.Parallel()
	s := serve(t, routesProject(t, ""))
	envoy := startEnvoy(t, s, startBackend(t), "use_remote_address: true", "use_remote_address: false")
	status := func() int {
		return sendRaw(t, envoy, requestCase{line: "GET /office/7", headers: []string{ana, "x-forwarded-for: 192.0.2.7"}}).Status
	}
	Equal(t, status(), http.StatusForbidden)
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "ext_authz: {", "ext_authz: {trusted_proxies: 127.0.0.1, ") })
	Equal(t, status(), http.StatusOK)
}

func TestTheWrongNginxDialectIsNoWayIn(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"nginx", "ingress-nginx"} {
		s := serve(t, project(t, dialect(name), nil))
		status := func(url, uri, host string) string {
			reply := Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"], "",
				"X-Original-Method", "GET", "X-Original-Url", url, "X-Original-Uri", uri, "X-Original-Host", host, "X-User", "ana"))(t)
			return fmt.Sprint(reply.Status, reply.Header.Get("X-Rppm-Status"))
		}
		Equal(t, []string{
			status("https://Files.example.com:8443/hosted", "/hosted", "files.example.com"),
			status("https://a/docs/secret", "/public/page", "a"), status("https://a/public/page", "/docs/secret", "a"),
			status("https://a/hosted", "/hosted", "files.example.com"), status("https://a?/docs/secret", "/", "a"),
		}, []string{"200", "403400", "403400", "403400", "403400"})
	}
}

func TestAForgedIdentityIsRefusedEvenInMonitorMode(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, dialect("traefik")+"\nmode: monitor", nil))
	status := func(headers ...string) int {
		return Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"], "", append(headers, "X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/docs/secret")...))(t).Status
	}
	Equal(t, [3]int{status(), status("X_rppm_subject", "user:boss"), status("Connection", "te, X-Rppm-Subject")}, [3]int{200, 400, 400})
}

func TestEachIgnoredKeyOfARegoResultIsWarnedOf(t *testing.T) {
	t.Parallel()
	dir := project(t, dialect("traefik")+"\nrego: {files: a.rego, timeout: 30s}", map[string]string{"a.rego": `package rppm
dynamic_metadata := {"a": 1}
allow := {"allowed": true, "request_headers_to_remove": ["x-user"],
	"query_parameters_to_remove": ["debug"], concat("_", ["query_parameters", "to_set"]): {"a": "b"}}
`})
	Contains(t, succeed(t, dir, "validate"), "a.rego:2: dynamic_metadata in a result has no effect", "a.rego:4: query_parameters_to_remove in a result has no effect")
	s := serve(t, dir)
	for range 2 {
		Equal(t, Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"], "", "X-User", "ana", "X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/docs/ok", "X-Forwarded-Host", "a"))(t).Status, http.StatusOK)
	}
	Contains(t, s.Log(), "query_parameters_to_set", "request_headers_to_remove")
	Equal(t, strings.Count(s.Log(), "has no effect here"), 3)
}

// No cluster runs here, so this holds the example to what Istio's source asks of it.
func TestTheIstioExampleNeedsNoNativeSidecarsAndNamesOneProvider(t *testing.T) {
	t.Parallel()
	text := Must(harness.Rewrite("../examples/kubernetes/istio.yaml"))(t)
	var entry struct{ Metadata struct{ Namespace string } }
	OK(t, yaml.Unmarshal([]byte(strings.Split(text, "\n---\n")[0]), &entry))
	Contains(t, text, "service: "+entry.Metadata.Namespace+"/rppm.local", "holdApplicationUntilProxyStarts")
	Lacks(t, text, "initContainers")
}
