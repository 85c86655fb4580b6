package test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// sendRaw writes the request byte for byte, which no HTTP client would.
func sendRaw(t *testing.T, address string, c requestCase) harness.Reply {
	conn := Must(net.Dial("tcp", address))(t)
	defer conn.Close()
	OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	headers := slices.Concat(c.headers, []string{fmt.Sprint("content-length: ", len(c.body))})
	if !slices.ContainsFunc(headers, func(h string) bool { return strings.HasPrefix(h, "host:") }) {
		headers = append(headers, "host: localhost")
	}
	// The answer may come before the body has gone.
	go fmt.Fprintf(conn, "%s HTTP/1.1\r\n%s\r\n\r\n%s", c.line, strings.Join(headers, "\r\n"), c.body)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil) //nolint:bodyclose // Read does
	if c.tidied && errors.Is(err, io.ErrUnexpectedEOF) {
		// Envoy closes the connection on a malformed request, while its own 400 still waits in the ext_proc filter.
		return harness.Reply{Status: http.StatusBadRequest}
	}
	OK(t, err)
	return Must(harness.Read(response))(t)
}

// laxEnvoy does the client every favour: it fails open, tidies nothing, and cuts long bodies short.
var laxEnvoy = []string{
	"failure_mode_allow: false", "failure_mode_allow: true", "normalize_path: true", "normalize_path: false", "merge_slashes: true", "merge_slashes: false",
	"slashes_action: REJECT_REQUEST", "slashes_action: KEEP_UNCHANGED", "underscores_action: REJECT_REQUEST", "underscores_action: ALLOW", "timeout: 2s", "timeout: 60s",
	"prefix: /invoices/", "prefix: /by-body", "max_request_bytes: 65536,", "max_request_bytes: 65536, allow_partial_message: true,",
}

type frontEnd struct {
	config string
	start  func(t *testing.T, s sidecar, backend string) (address string)
	// bodiless proxies cannot serve a route that reads the body.
	bodiless bool
	// exact ones pass even malformed requests on, or refuse them with the same 400.
	exact bool
}

func dialect(name string) string {
	return "forward_auth: {listen: '127.0.0.1:0', dialect: " + name + "}"
}

func envoyWith(pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string { return startEnvoy(t, s, backend, pairs...) }
}

var frontEnds = map[string]frontEnd{
	"Envoy as shipped":           {start: envoyWith(laxEnvoy[10:]...)},
	"lax Envoy with raw headers": {start: envoyWith(laxEnvoy...), exact: true},
	"lax Envoy with joined headers": {exact: true, start: envoyWith(append([]string{
		"encode_raw_headers: true", "encode_raw_headers: false", "pack_as_bytes: true", "pack_as_bytes: false",
	}, laxEnvoy...)...)},
	"ext_proc as shipped":       {start: extProcWith()},
	"lax ext_proc":              {start: extProcWith(laxEnvoy[:10]...), exact: true},
	"ext_proc with fixed modes": {start: extProcWith(fixedModes...)},
	"Envoy over HTTP": {config: dialect("envoy, path_prefix: /check"), start: func(t *testing.T, s sidecar, backend string) string {
		envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/forward-auth/envoy.yaml", s.Address["forward_auth"], backend, laxEnvoy[10:12]...))(t)
		t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
		return envoy.Address
	}},
	"nginx":                  {config: dialect("nginx"), start: startNginx(), bodiless: true},
	"nginx as ingress-nginx": {config: dialect("ingress-nginx"), start: startNginx(asIngressNginx...), bodiless: true},
	"Debian's Caddy":         {config: dialect("caddy"), start: startCaddy("caddy"), bodiless: true},
	"a current Caddy":        {config: dialect("caddy"), start: startCaddy(currentCaddy), bodiless: true},
	"Traefik":                {config: dialect("traefik"), start: startTraefik(), bodiless: true},
	"Traefik with bodies":    {config: dialect("traefik"), start: startTraefik("#   forwardBody", "forwardBody", "#   maxBodySize: 1048576", "maxBodySize: 4000000")},
	"proxy": {exact: true, config: "proxy: {listen: '127.0.0.1:0', upstream: 'http://BACKEND'}",
		start: func(_ *testing.T, s sidecar, _ string) string { return s.Address["proxy"] }},
}

func TestEveryFrontEndPassesTheSameCases(t *testing.T) {
	t.Parallel()
	for name, front := range frontEnds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			backend := startBackend(t)
			s := serve(t, project(t, strings.ReplaceAll(front.config, "BACKEND", backend), configWith(t, "routes:\n", closedRoutes)))
			address := front.start(t, s, backend)
			for i, c := range requestCases() {
				t.Run(fmt.Sprintf("%d %.40q", i, c.line), func(t *testing.T) { front.check(t, c, sendRaw(t, address, c)) })
			}
			// The groups in a token are used, and never stored.
			Equal(t, strings.TrimSpace(s.admin("GET /v1/relationships?label=member", "").Body), `{"next_page_token":"","relationships":[]}`)
			s.decisions(60)
			Lacks(t, string(Must(os.ReadFile(s.DecisionLog))(t)), "eyJ", "garbage", "note=", `"doc":`)

			s.Stop(syscall.SIGKILL)
			if !front.exact {
				Equal(t, statusAt(address, "ana", "GET /docs/ok") >= http.StatusInternalServerError, true)
			}
		})
	}
}

func (f frontEnd) check(t *testing.T, c requestCase, reply harness.Reply) {
	if f.bodiless && strings.HasPrefix(c.line, "POST /by-body") && c.want != http.StatusUnauthorized {
		c.want, c.tidied = http.StatusBadRequest, len(c.body) > 1<<20
	}
	if strings.Contains(f.config, "ingress-nginx") && slices.Contains(c.headers, "x-original-uri: /docs/ok") {
		c.want = http.StatusBadRequest // it contradicts the proxy
	}
	if c.tidied && reply.Status >= http.StatusBadRequest && (!f.exact || reply.Header.Get("X-Rppm-Decision-Id") == "") {
		return
	}
	Equal(t, [2]any{reply.Status, reply.Body}, [2]any{c.want, reply.Body})
	switch c.want {
	case http.StatusOK:
		seen := decode[echo](t, reply)
		Equal(t, [2]string{strings.Join(seen.Header["X-Rppm-Subject"], "|"), seen.Body}, [2]string{c.subject, c.body})
		Equal(t, len(strings.Join(seen.Header["X-Rppm-Decision-Id"], "|")), 32)
		Equal(t, strings.HasSuffix(strings.Join(seen.Header["X-Rppm-Principals"], "|"), "anyone"), c.subject != "")
		Lacks(t, reply.Body, "user:boss", "admin", "forged")
		if _, target, _ := strings.Cut(c.line, " "); f.exact {
			Equal(t, seen.Target, target)
		}
	case http.StatusUnauthorized:
		Contains(t, reply.Header.Get("WWW-Authenticate"), "Bearer")
	default:
		Equal(t, reply.Header.Get("Content-Type"), "application/problem+json")
		Contains(t, reply.Body, `"decision_id":"`)
		Lacks(t, reply.Body, "doc:", "user:", "reader")
	}
}

func startProxy(t *testing.T, dir, address, program string, args ...string) string {
	cmd := exec.Command(Must(harness.Find(program))(t), args...)
	cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir}
	p := Must(harness.Start(cmd, dir))(t)
	t.Cleanup(func() { p.Stop(syscall.SIGKILL) })
	OK(t, p.Await(func() bool { return harness.Accepts(address) }))
	return address
}

func shipped(t *testing.T, name string, s sidecar, backend string, pairs ...string) string {
	return Must(harness.Rewrite("../examples/forward-auth/"+name, append(pairs, "127.0.0.1:9192", s.Address["forward_auth"], "127.0.0.1:3000", backend)...))(t)
}

func startNginx(pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string {
		address := harness.FreeAddress()
		dir := Dir(t, map[string]string{"nginx.conf": "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\nhttp {\naccess_log off;\n" +
			"client_body_temp_path a; proxy_temp_path b; fastcgi_temp_path c; uwsgi_temp_path d; scgi_temp_path e;\n" +
			shipped(t, "nginx.conf", s, backend, append([]string{"listen 8080", "listen " + address}, pairs...)...) + "}"})
		return startProxy(t, dir, address, "nginx", "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	}
}

func TestADialectNeverFallsBackOnAnotherFamily(t *testing.T) {
	t.Parallel()
	original := []string{"X-Original-Method", "GET", "X-Original-Uri", "/docs/ok", "X-Original-Host", "localhost"}
	forwarded := []string{"X-Forwarded-Method", "GET", "X-Forwarded-Uri", "/docs/ok", "X-Forwarded-Host", "localhost"}
	for name, families := range map[string][2][]string{"nginx": {original, forwarded}, "traefik": {forwarded, original}, "caddy": {forwarded, original}} {
		s := serve(t, project(t, dialect(name), nil))
		passes := func(headers ...string) bool {
			return Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"]+"/docs/ok", "", append(slices.Clone(headers), "X-User", "ana")...))(t).Status == http.StatusOK
		}
		Equal(t, [3]bool{passes(families[0]...), passes(families[1]...), passes(families[0][2:]...)}, [3]bool{true, false, false})
	}
}

func TestATargetThatIsNoPathGetsNo200(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, forwardAuth, nil))
	Equal(t, sendRaw(t, s.Address["forward_auth"], requestCase{line: "OPTIONS *"}).Status, http.StatusBadRequest)
}
