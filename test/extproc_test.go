package test

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"go.yaml.in/yaml/v4"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const patientExtProc, impatientExtProc = "message_timeout: 60s", "message_timeout: 10s"

// extProcWith starts the shipped ext_proc configuration, with some replacements.
func extProcWith(pairs ...string) func(*testing.T, sidecar, string) string {
	return func(t *testing.T, s sidecar, backend string) string {
		pairs := append([]string{impatientExtProc, patientExtProc}, pairs...)
		envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/answers/envoy.yaml", s.Address["ext_authz"], backend, pairs...))(t)
		t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
		return envoy.Address
	}
}

// fixedModes has Envoy ignore the sidecar's changes of mode, as Envoy Gateway does by default.
var fixedModes = []string{"allow_mode_override: true", "allow_mode_override: false"}

func TestAGRPCCallAndItsStreamPassThroughExtProc(t *testing.T) {
	backend := serveGRPC(t, func(s *grpc.Server) { grpc_health_v1.RegisterHealthServer(s, health.NewServer()) })
	s := serve(t, project(t, "", configWith(t, "routes:\n", "routes:\n  - {match: 'POST /grpc.health.v1.Health/{call}', object: 'doc:ok', action: read}\n")))
	client := grpc_health_v1.NewHealthClient(dial(t, extProcWith("{http_protocol_options: {}}", "{http2_protocol_options: {}}")(t, s, backend)))
	for user, want := range map[string]codes.Code{"ana": codes.OK, "eve": codes.PermissionDenied} {
		ctx := metadata.AppendToOutgoingContext(t.Context(), "x-user", user)
		_, err := client.Check(ctx, &grpc_health_v1.HealthCheckRequest{})
		Equal(t, status.Code(err), want)
		_, err = Must(client.Watch(ctx, &grpc_health_v1.HealthCheckRequest{}))(t).Recv()
		Equal(t, status.Code(err), want)
	}
}

func TestLongBodiesPassWhereNothingReadsThem(t *testing.T) {
	long := strings.Repeat("x", 5<<20)
	for _, name := range followers[:2] {
		s := newStage(t, frontEnds[name], "")
		for _, line := range []string{"POST /docs/1 ", "POST /invoices/1/submit "} {
			Equal(t, len(s.expect(200, "ana", line+long, func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				_, _ = w.Write(body)
			}).Body), len(long))
		}
	}
}

// HTTP/2 lets trailers follow the headers with no body between, and then Envoy has none to send.
func TestARequestWhoseBodyNeverComesIsNotServed(t *testing.T) {
	for _, name := range followers[1:] {
		var served sync.Map
		backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { served.Store(r.RequestURI, true) }))
		defer backend.Close()
		address := frontEnds[name].start(t, serve(t, project(t, "", nil)), backend.Listener.Addr().String())
		transport := &http.Transport{Protocols: &http.Protocols{}}
		transport.Protocols.SetUnencryptedHTTP2(true)
		send := func(target, body string) int { // with no length
			request := Must(http.NewRequest(http.MethodPost, "http://"+address+target, io.MultiReader(strings.NewReader(body))))(t)
			request.Header.Set("X-User", "ana")
			return Must(harness.Read(Must(transport.RoundTrip(request))(t)))(t).Status //nolint:bodyclose // Read does
		}
		Equal(t, [2]int{send("/by-body?a=%2F", `{"doc": {"id": "ok"}}`), send("/by-body", `{"doc": {"id": "secret"}}`)}, [2]int{200, 403})
		sendNoBody(t, address)
		sendNoBody(t, address, "content-length", "22")
		_, passed := served.Load("/by-body?a=%2F")
		_, slipped := served.Load("/by-body")
		Equal(t, [2]bool{passed, slipped}, [2]bool{true, false})
	}
}

// sendNoBody writes frames, as Go's client would put an empty one of data before the trailers.
func sendNoBody(t *testing.T, address string, more ...string) {
	conn := Must(net.Dial("tcp", address))(t)
	defer conn.Close()
	OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	Must(io.WriteString(conn, http2.ClientPreface))(t)
	frames := http2.NewFramer(conn, conn)
	OK(t, frames.WriteSettings())
	head := append([]string{":method", "POST", ":scheme", "http", ":authority", "a", ":path", "/by-body", "x-user", "ana"}, more...)
	for i, headers := range [][]string{head, {"x-sum", "0"}} {
		var block bytes.Buffer
		for pair := range slices.Chunk(headers, 2) {
			OK(t, hpack.NewEncoder(&block).WriteField(hpack.HeaderField{Name: pair[0], Value: pair[1], Sensitive: true}))
		}
		OK(t, frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: block.Bytes(), EndHeaders: true, EndStream: i == 1}))
	}
	for {
		frame, err := frames.ReadFrame()
		if err != nil || frame.Header().StreamID == 1 || frame.Header().Type == http2.FrameGoAway {
			return
		}
	}
}

func TestWhatEnvoyKnowsReachesADecisionThroughExtProc(t *testing.T) {
	files, client := newCertificate(t)
	files["sidecar.yaml"] = configWith(t,
		"subject:\n", "subject:\n  - envoy_jwt: {type: user, payload_key: verified}\n  - peer: {type: user}\n",
		"routes:\n", "routes:\n  - {match: 'GET /mine', object: 'doc:{context.doc}', action: read}\n")["sidecar.yaml"]
	files["relationships.csv"] = "user:spiffe://td/ns/x,reads,doc:ok\nuser:ana,reads,doc:ok"
	files["a.rego"] = "package rppm\nallow if {\n\tinput.attributes.source.address.socketAddress.address == \"127.0.0.1\"\n\tinput.attributes.contextExtensions.doc == \"ok\"\n}"
	s := serve(t, project(t, "rego: {files: a.rego, timeout: 30s}", files))
	address := extProcWith(
		"{cluster_name: sidecar}}", "{cluster_name: sidecar}, initial_metadata: [{key: x-rppm-context-doc, value: ok}]}\n"+
			"                      metadata_options: {forwarding_namespaces: {untyped: [envoy.filters.http.jwt_authn]}}",
		"- filters:\n", fmt.Sprintf(`- transport_socket:
            name: tls
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext
              common_tls_context:
                tls_certificates: [{certificate_chain: {inline_string: %q}, private_key: {inline_string: %q}}]
                validation_context: {trusted_ca: {inline_string: %[1]q}}
          filters:
`, files["cert.pem"], files["key.pem"]),
		"http_filters:\n", fmt.Sprintf(`http_filters:
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers: {login: {issuer: %q, payload_in_metadata: verified, local_jwks: {inline_string: %q}}}
                      rules: [{match: {prefix: /}, requires: {requires_any: {requirements: [{provider_name: login}, {allow_missing: {}}]}}}]
`, harness.IssuerName, harness.JWKS(issuer)))(t, s, startBackend(t))
	ask := func(config *tls.Config, token string) harness.Reply {
		request := Must(http.NewRequest(http.MethodGet, "https://"+address+"/mine", nil))(t)
		if request.Header.Set("X-Rppm-Context-Doc", "secret"); token != "" {
			request.Header.Set("Authorization", "Bearer "+token)
		}
		return Must(harness.Read(Must((&http.Transport{TLSClientConfig: config, DisableKeepAlives: true}).RoundTrip(request))(t)))(t) //nolint:bodyclose // Read does
	}
	stranger := &tls.Config{RootCAs: client.RootCAs}
	Equal(t, decode[echo](t, ask(client, "")).Header.Get("X-Rppm-Subject"), "user:spiffe://td/ns/x")
	Equal(t, decode[echo](t, ask(stranger, issuer.Token("ana", nil))).Header.Get("X-Rppm-Subject"), "user:ana")
	// The second is the earlier filter's own answer, which must pass as it is.
	Equal(t, [2]int{ask(stranger, "").Status, ask(stranger, "bad").Status}, [2]int{401, 401})
}

// No cluster runs here, but a real Envoy can take what the EnvoyFilter would give it.
func TestTheIstioFilterWorksInEnvoy(t *testing.T) {
	var istio struct {
		Spec struct {
			Patches []struct {
				Patch struct{ Value map[string]any }
			} `yaml:"configPatches"`
		}
	}
	OK(t, yaml.Unmarshal([]byte(Must(harness.Rewrite("../examples/answers/istio.yaml"))(t)), &istio))
	patch := func(i int) string { return string(Must(json.Marshal(istio.Spec.Patches[i].Patch.Value))(t)) }
	s := newStage(t, frontEnds["proxy"], "")
	const ours = "- name: envoy.filters.http.ext_proc\n"
	s.address = extProcWith(
		ours, "- "+patch(1)+"\n                  - name: unused\n                    disabled: true\n",
		"  clusters:\n", "  clusters:\n    - "+strings.Replace(patch(0), "9191", harness.Port(s.Address["ext_authz"]), 1)+"\n",
	)(t, s.sidecar, s.backend.Listener.Addr().String())
	Equal(t, s.expect(200, "ana", "GET /docs", obliging).Body, anasList)
	s.expect(201, "ben", "POST /docs", created("7"))
	s.expect(200, "ben", "GET /docs/7", gives(200, ""))
	// Django reads no body that lacks a length. The decision reads the first of these, and not the second.
	for _, target := range []string{"/docs/1/move", "/docs/1"} {
		length := s.expect(200, "ana", "POST "+target+` {"to": "a"}`, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.ContentLength) })
		Equal(t, length.Body, "11")
	}
}

func TestEveryShippedFilterHasTheTestedSettings(t *testing.T) {
	shipped := func(name string) []any { return manifestsIn(t, Must(harness.Rewrite("../examples/answers/"+name))(t)) }
	tested := valueAt[map[string]any](shipped("envoy.yaml"), 0, "static_resources", "listeners", 0, "filter_chains", 0, "filters", 0,
		"typed_config", "http_filters", 0, "typed_config")
	istio := valueAt[map[string]any](shipped("istio.yaml"), 0, "spec", "configPatches", 1, "patch", "value", "typed_config")
	for _, filter := range []map[string]any{tested, istio} {
		delete(filter, "grpc_service")
		delete(filter, "request_attributes")
	}
	Equal(t, istio, tested)

	// Envoy Gateway has names of its own, and needs a patch for one setting.
	gateway := shipped("envoy-gateway.yaml")
	policy := valueAt[map[string]any](gateway, 0, "spec", "extProc", 0)
	mode := func(part string) string {
		name := valueAt[string](policy, "processingMode", part, "body")
		return strings.ToUpper(strings.Replace(name, "Partial", "_Partial", 1))
	}
	patch := valueAt[map[string]any](gateway, 1, "spec", "jsonPatches", 0, "operation")
	Equal(t, map[string]any{
		"@type":               tested["@type"],
		"message_timeout":     policy["messageTimeout"],
		"failure_mode_allow":  policy["failOpen"],
		"status_on_error":     map[string]any{"code": strings.ReplaceAll(http.StatusText(valueAt[int](policy, "statusOnError")), " ", "")},
		"processing_mode":     map[string]any{"request_body_mode": mode("request"), "response_body_mode": mode("response")},
		"allow_mode_override": valueAt[any](policy, "processingMode", "allowModeOverride"),
		"response_attributes": valueAt[any](policy, "processingMode", "response", "attributes"),
		strings.TrimPrefix(valueAt[string](patch, "path"), "/"): patch["value"],
	}, tested)
}
