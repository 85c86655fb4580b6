package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// An mcpRig has the official server, the programs that drive the official clients, and an issuer of tokens.
type mcpRig struct {
	server, issuer string
	drivers        map[string]string
}

func startMCPRig(t *testing.T) *mcpRig {
	python, node := Must(harness.Find("mcp-python/bin/python"))(t), Must(harness.Find("node"))(t)
	modules := filepath.Join(harness.Root(), ".tools", "mcp-node")
	start := func(program, script string, args ...string) (address string, await func()) {
		address = harness.FreeAddress()
		cmd := exec.Command(program, append([]string{Must(filepath.Abs(script))(t), harness.Port(address)}, args...)...)
		cmd.Dir = t.TempDir()
		cmd.Env = []string{"HOME=" + cmd.Dir} // no proxy setting may lead it off this machine
		p := Must(harness.Start(cmd, cmd.Dir))(t)
		t.Cleanup(func() {
			p.Stop(syscall.SIGKILL)
			if t.Failed() {
				t.Logf("%s: %.8000s", script, p.Log())
			}
		})
		return address, func() { OK(t, p.Await(func() bool { return harness.Accepts(address) })) }
	}
	server, awaitServer := start(python, "testdata/python/mcp_server.py")
	pythonDriver, awaitPython := start(python, "testdata/python/mcp_client.py")
	nodeDriver, awaitNode := start(node, "testdata/mcp/client.mjs", modules)
	awaitServer()
	awaitPython()
	awaitNode()
	drivers := map[string]string{"python": pythonDriver, "sdk": nodeDriver, "client": nodeDriver}
	return &mcpRig{server: server, issuer: startTaskIssuer(t), drivers: drivers}
}

// startTaskIssuer knows an OAuth client USER.TASK for each task. A token is for the resource that the client asks for.
func startTaskIssuer(t *testing.T) (url string) {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	mux.HandleFunc("GET /.well-known/oauth-authorization-server", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"issuer": %q, "authorization_endpoint": "%[1]s/authorize", "token_endpoint": "%[1]s/token",
			"response_types_supported": ["code"], "token_endpoint_auth_methods_supported": ["client_secret_basic"]}`, server.URL)
	})
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) {
		client, _, _ := r.BasicAuth()
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"access_token": %q, "token_type": "Bearer"}`, taskToken(server.URL, client, r.FormValue("resource")))
	})
	return server.URL
}

func taskToken(issuerURL, client, resource string) string {
	user, task, _ := strings.Cut(client, ".")
	return issuer.Token(user, map[string]any{"iss": issuerURL, "aud": resource, "task": task})
}

// An mcpSite is the example behind one front end.
type mcpSite struct {
	*mcpRig
	sidecar
	frontEnd, url string
}

// serveExample changes the addresses and the issuer, and then replaces each of pairs with the next.
func (rig *mcpRig) serveExample(t *testing.T, frontEnd string, pairs ...string) *mcpSite {
	address, extAuthz := harness.FreeAddress(), harness.FreeAddress()
	startEnvoy := func(config string, pairs ...string) {
		envoy := Must(harness.StartEnvoy(t.TempDir(), config, extAuthz, rig.server, pairs...))(t)
		t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
		address = envoy.Address
	}
	switch frontEnd {
	case "proxy":
		pairs = append(pairs, `# proxy: {listen: ":8080"`, `proxy: {listen: "`+address+`"`, "127.0.0.1:3000", rig.server)
	case "ext_proc":
		startEnvoy("examples/mcp/envoy.yaml", impatientExtProc, patientExtProc)
	case "ext_authz":
		const rawHeaders, body = "encode_raw_headers: true", "with_request_body: {max_request_bytes: 1048576, pack_as_bytes: true}"
		startEnvoy("examples/envoy/envoy.yaml", " timeout: 2s", " timeout: 60s", rawHeaders, rawHeaders+"\n"+strings.Repeat(" ", 22)+body)
		pairs = append(pairs, "filter: {items: result.tools", "# ") // Python's client lists the tools to check a result
	}

	site := &mcpSite{mcpRig: rig, frontEnd: frontEnd, url: "http://" + address + "/mcp"}
	const resource = "https://mcp.example.com/mcp"
	pairs = append(pairs, "jwks_url: https://login.example.com/keys", "jwks_file: keys.json",
		"issuer: https://login.example.com", "issuer: "+rig.issuer, "audience: "+resource, "audience: "+site.url,
		`"`+resource+`"`, `"`+site.url+`"`, "127.0.0.1:9191", extAuthz, ":8282", ":0")
	site.sidecar = serve(t, project(t, "api: {listen: '127.0.0.1:0', admin_token_file: admin.token}\ndecision_timeout: 30s", map[string]string{
		"sidecar.yaml":      Must(harness.Rewrite("../examples/mcp/sidecar.yaml", pairs...))(t),
		"relationships.csv": Must(harness.Rewrite("../examples/mcp/relationships.csv"))(t),
	}))
	return site
}

func (site *mcpSite) seesAnswers() bool { return site.frontEnd != "ext_authz" }

// awaitGate returns once the server is in the middle of the call that names the gate. That call ends after openGate.
func (rig *mcpRig) awaitGate(t *testing.T, name string) {
	Must(harness.Call(http.MethodGet, "http://"+rig.server+"/gates/"+name, ""))(t)
}

func (rig *mcpRig) openGate(t *testing.T, name string) {
	Must(harness.Call(http.MethodPost, "http://"+rig.server+"/gates/"+name, ""))(t)
}

// An mcpClient is one of the official libraries, in one revision, with answers as "json" or as a "stream".
type mcpClient struct{ library, revision, form string }

// An mcpAgent is a client that is connected for one task.
type mcpAgent struct {
	t *testing.T
	*mcpSite
	mcpClient
	name, connection string
}

// An mcpResult has the parts of any result, or of the error that the client raised.
type mcpResult struct {
	Revision, Message, CacheScope string
	Code                          any
	IsError                       bool
	Tools                         []struct{ Name string }
	Content, Contents             []struct{ Text string }
	StructuredContent             json.RawMessage
	ContentTypes                  []string
}

func (r mcpResult) text() string {
	text := r.Message
	for _, part := range append(r.Content, r.Contents...) {
		text += part.Text
	}
	return text
}

func (a *mcpAgent) do(method string, params map[string]any) mcpResult {
	a.t.Helper()
	command := Must(json.Marshal(map[string]any{
		"library": a.library, "revision": a.revision, "form": a.form, "url": a.url, "issuer": a.issuer,
		"agent": a.name, "connection": a.connection, "method": method, "params": params,
	}))(a.t)
	return decode[mcpResult](a.t, Must(harness.Call(http.MethodPost, "http://"+a.drivers[a.library], string(command)))(a.t))
}

func (a *mcpAgent) connect() {
	a.t.Helper()
	result := a.do("connect", nil)
	if result.Revision != a.revision {
		a.t.Fatalf("connecting: %+v", result)
	}
}

func (a *mcpAgent) reconnect() {
	a.t.Helper()
	Equal(a.t, a.do("close", nil).Message, "")
	a.connect()
}

// call takes the arguments as name, value, name, value.
func (a *mcpAgent) call(tool string, pairs ...string) mcpResult {
	a.t.Helper()
	return a.do("tools/call", toolParams(tool, "", pairs...))
}

func toolParams(tool, gate string, pairs ...string) map[string]any {
	arguments := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		arguments[pairs[i]] = pairs[i+1]
	}
	params := map[string]any{"name": tool, "arguments": arguments}
	if gate != "" {
		params["_meta"] = map[string]string{"gate": gate}
	}
	return params
}
