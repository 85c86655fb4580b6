package test

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	trace "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func dial(t *testing.T, target string, options ...grpc.DialOption) *grpc.ClientConn {
	conn := Must(grpc.NewClient(target, append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}, options...)...))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func serveGRPC(t *testing.T, register func(*grpc.Server)) string {
	server, socket := grpc.NewServer(), Must(net.Listen("tcp", "127.0.0.1:0"))(t)
	register(server)
	go func() { _ = server.Serve(socket) }()
	t.Cleanup(server.Stop)
	return socket.Addr().String()
}

func checkOf(path, user string) *auth.CheckRequest {
	return &auth.CheckRequest{Attributes: &auth.AttributeContext{Request: &auth.AttributeContext_Request{
		Http: &auth.AttributeContext_HttpRequest{Method: http.MethodGet, Host: "localhost", Path: path, Headers: map[string]string{"x-user": user}},
	}}}
}

// verdict returns the HTTP status that Envoy would make of the answer. A gRPC error fails the test.
func verdict(t *testing.T, conn *grpc.ClientConn, check any) int {
	t.Helper()
	var response auth.CheckResponse
	OK(t, conn.Invoke(t.Context(), auth.Authorization_Check_FullMethodName, check, &response))
	if response.GetStatus().GetCode() == 0 {
		return http.StatusOK
	}
	return int(response.GetDeniedResponse().GetStatus().GetCode())
}

func TestAGRPCCallThroughEnvoy(t *testing.T) {
	t.Parallel()
	backend := serveGRPC(t, func(s *grpc.Server) { grpc_health_v1.RegisterHealthServer(s, health.NewServer()) })
	s := serve(t, project(t, "", configWith(t, "routes:\n", "routes:\n  - {match: 'POST /grpc.health.v1.Health/Check', object: 'doc:ok', action: read}\n")))
	client := grpc_health_v1.NewHealthClient(dial(t, startEnvoy(t, s, backend, "{http_protocol_options: {}}", "{http2_protocol_options: {}}")))
	for token, want := range map[string]codes.Code{issuer.Token("ana", nil): codes.OK, issuer.Token("eve", nil): codes.PermissionDenied, "bad": codes.Unauthenticated} {
		_, err := client.Check(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token), &grpc_health_v1.HealthCheckRequest{})
		Equal(t, status.Code(err), want)
	}
}

func TestClaimsThatEnvoyVerifiedAndItsContextExtensions(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "", configWith(t,
		"subject:\n", "subject:\n  - envoy_jwt: {type: user, payload_key: verified, claim: email, relationships: {claim: groups, label: member, type: role}}\n",
		"routes:\n", "routes:\n  - {match: 'GET /invoices/mine', object: 'doc:{context.doc}', action: read}\n")))
	envoy := startEnvoy(t, s, startBackend(t),
		"check_settings:\n", "check_settings:\n                                context_extensions: {doc: secret}\n",
		"validate_mutations: true", "metadata_context_namespaces: [envoy.filters.http.jwt_authn]",
		"http_filters:\n", fmt.Sprintf(`http_filters:
                  - name: envoy.filters.http.jwt_authn
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.jwt_authn.v3.JwtAuthentication
                      providers: {login: {issuer: %q, payload_in_metadata: verified, local_jwks: {inline_string: %q}}}
                      rules: [{match: {prefix: /}, requires: {provider_name: login}}]
`, harness.IssuerName, harness.JWKS(issuer)))
	ask := func(groups ...string) harness.Reply {
		token := issuer.Token("ignored", map[string]any{"email": "eve@example.com", "groups": append(groups, "g0")})
		return Must(harness.Call(http.MethodGet, "http://"+envoy+"/invoices/mine", "", "Authorization", "Bearer "+token))(t)
	}
	Equal(t, decode[echo](t, ask("g149")).Header.Get("X-Rppm-Subject"), "user:eve@example.com")
	Equal(t, ask().Status, http.StatusForbidden)
}

func TestNoCheckIsAnsweredWithAGRPCError(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "", configWith(t, "policy:\n", "policy:\n  work_budget: 1\n")))
	conn := dial(t, s.Address["ext_authz"])
	for _, check := range []any{
		&auth.CheckRequest{}, // as from a network filter
		wrapperspb.Bytes([]byte("\xff\xff\xff")),
		checkOf("/docs/ok\r\n", "ana"), checkOf("", "ana"), checkOf("/docs/"+strings.Repeat("x", 5<<20), "ana"),
	} {
		Equal(t, verdict(t, conn, check), http.StatusBadRequest)
	}
	// Indeterminate is a denial too, so not even an Envoy that fails open lets it through.
	Equal(t, verdict(t, conn, checkOf("/docs/ok", "ana")), http.StatusServiceUnavailable)
	Equal(t, statusAt(startEnvoy(t, s, startBackend(t), laxEnvoy...), "ana", "GET /docs/ok"), http.StatusServiceUnavailable)
}

func TestADeadlineIsLoggedAndRecordsNothing(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, forwardAuth, configWith(t, "decision_timeout: 30s", "decision_timeout: 1ns")))
	Equal(t, s.status("ana", "GET /files/0"), http.StatusServiceUnavailable)
	line := s.decisions(1)[0]
	Equal(t, line["outcome"], "indeterminate")
	Contains(t, line["error"].(string), "deadline")
	Equal(t, s.history(""), nil)
}

func TestAUnixSocketThatAKilledSidecarLeftBehind(t *testing.T) {
	t.Parallel()
	dir := project(t, "", configWith(t, `ext_authz: {listen: "127.0.0.1:0"}`, `ext_authz: {listen: "unix:s"}`))
	serve(t, dir).Stop(syscall.SIGKILL)
	serve(t, dir)
	conn := dial(t, "unix:"+filepath.Join(dir, "s"))
	Equal(t, verdict(t, conn, checkOf("/docs/ok", "ana")), http.StatusOK)
	Equal(t, Must(grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{}))(t).GetStatus(), grpc_health_v1.HealthCheckResponse_SERVING)
}

func TestAPolicyWrittenForTheOPAPlugin(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "rego: {files: plugin.rego, query: data.envoy.authz.result, timeout: 30s}", map[string]string{"plugin.rego": `package envoy.authz
import input.attributes.request.http as http

default result := {"allowed": false, "http_status": 429, "body": "slow down", "headers": {"retry-after": "5"}}

result := {"allowed": false, "http_status": 200} if input.parsed_query.trick

result := {
	"allowed": true,
	"headers": {"x-seen": [input.parsed_path[1], input.attributes.source.address.socketAddress.address], "x-rppm-subject": "user:boss"},
	"response_headers_to_add": {"x-checked": http.headers["x-user"]},
	"request_headers_to_remove": ["x-user", "x-rppm-principals"],
} if {
	http.method == "GET"
	input.parsed_query.ok == ["yes"]
	not input.truncated_body
}
`}))
	envoy := startEnvoy(t, s, startBackend(t))
	ask := func(target string) harness.Reply {
		return Must(harness.Call(http.MethodGet, "http://"+envoy+target, "", "X-User", "ana", "X-Seen", "forged"))(t)
	}
	denied := ask("/files/0")
	Equal(t, [3]any{denied.Status, denied.Body, denied.Header.Get("Retry-After")}, [3]any{429, "slow down", "5"})
	Equal(t, ask("/files/0?trick=1").Status, http.StatusForbidden)
	Equal(t, ask("/docs/secret?ok=yes").Status, http.StatusForbidden)

	// The denials raised no wall.
	allowed := ask("/files/1?ok=yes")
	seen := decode[echo](t, allowed).Header
	Equal(t, []string{strings.Join(seen["X-Seen"], ","), seen.Get("X-Rppm-Subject"), seen.Get("X-Rppm-Principals"), seen.Get("X-User"), allowed.Header.Get("X-Checked")},
		[]string{"1,127.0.0.1", "user:ana", "anyone", "", "ana"})
}

type spanSink struct {
	collector.UnimplementedTraceServiceServer
	spans sync.Map // by name
}

func (s *spanSink) Export(_ context.Context, r *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	for _, resource := range r.GetResourceSpans() {
		for _, scope := range resource.GetScopeSpans() {
			for _, span := range scope.GetSpans() {
				s.spans.Store(span.GetName(), span)
			}
		}
	}
	return &collector.ExportTraceServiceResponse{}, nil
}

func TestASpanJoinsEnvoysTrace(t *testing.T) {
	t.Parallel()
	sink := &spanSink{}
	address := serveGRPC(t, func(s *grpc.Server) { collector.RegisterTraceServiceServer(s, sink) })
	s := serve(t, project(t, "tracing: {endpoint: 'http://"+address+"'}", nil))
	envoy := startEnvoy(t, s, startBackend(t), "stat_prefix: ingress\n", fmt.Sprintf(`stat_prefix: ingress
                tracing:
                  provider:
                    name: envoy.tracers.opentelemetry
                    typed_config:
                      "@type": type.googleapis.com/envoy.config.trace.v3.OpenTelemetryConfig
                      grpc_service: {google_grpc: {target_uri: %q, stat_prefix: otel}}
`, address))
	for range 3 { // Envoy sends its spans in fives
		Equal(t, statusAt(envoy, "ana", "GET /docs/ok"), http.StatusOK)
	}
	OK(t, s.Stop(syscall.SIGINT))
	Eventually(t, "our span is a child of Envoy's", func() (joined bool) {
		ours, _ := sink.spans.Load("rppm.decide")
		sink.spans.Range(func(_, theirs any) bool {
			joined = ours != nil && string(theirs.(*trace.Span).GetSpanId()) == string(ours.(*trace.Span).GetParentSpanId())
			return !joined
		})
		return joined
	})
}
