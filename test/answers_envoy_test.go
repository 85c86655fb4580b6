package test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	limit "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// A refuser is a rate limiter and an authorizer for Envoy, and lets nothing through.
type refuser struct{}

func (refuser) ShouldRateLimit(context.Context, *limit.RateLimitRequest) (*limit.RateLimitResponse, error) {
	return &limit.RateLimitResponse{OverallCode: limit.RateLimitResponse_OVER_LIMIT}, nil
}

func (refuser) Check(context.Context, *auth.CheckRequest) (*auth.CheckResponse, error) {
	return &auth.CheckResponse{Status: status.New(codes.PermissionDenied, "").Proto()}, nil
}

// envoyWithOwnAnswers starts the shipped Envoy with the additions in testdata/envoy/own-answers.yaml.
// It trusts its clients, as it does inside a mesh.
func envoyWithOwnAnswers(t *testing.T, s sidecar, backend string) string {
	endpoint := func(address string) string {
		return "{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: " + harness.Port(address) + "}}}}"
	}
	refusing := serveGRPC(t, func(server *grpc.Server) {
		limit.RegisterRateLimitServiceServer(server, refuser{})
		auth.RegisterAuthorizationServer(server, refuser{})
	})
	additions := manifestsIn(t, Must(harness.Rewrite("testdata/envoy/own-answers.yaml",
		"BACKEND", endpoint(backend), "CLOSED", endpoint("127.0.0.1:1"), "REFUSER", endpoint(refusing), "JWKS", harness.JWKS(issuer)))(t))[0]

	type object = map[string]any
	items := func(key, indent string, complete func(item object)) string {
		var text strings.Builder
		for _, item := range valueAt[[]any](additions, key) {
			complete(item.(object))
			fmt.Fprintf(&text, "- %s\n%s", Must(json.Marshal(item))(t), indent)
		}
		return text.String()
	}
	routes := items("routes", strings.Repeat(" ", 24), func(route object) {
		route["match"] = object{"prefix": "/", "headers": []any{object{"name": "x-case", "string_match": object{"exact": route["case"]}}}}
		if filter, has := route["filter"].(string); has {
			on := object{"@type": "type.googleapis.com/envoy.config.route.v3.FilterConfig", "config": object{}}
			route["typed_per_filter_config"] = object{filter: on}
		}
		delete(route, "case")
		delete(route, "filter")
	})
	filters := items("http_filters", strings.Repeat(" ", 18), func(filter object) { filter["disabled"] = true })
	const router, lastCluster = "- name: envoy.filters.http.router", "- name: service\n      connect_timeout"
	return extProcWith(
		"- match: {prefix: /}", routes+"- match: {prefix: /unused}",
		router, filters+router,
		"router.v3.Router", "router.v3.Router\n                      strict_check_headers: [x-envoy-max-retries]",
		lastCluster, items("clusters", "    ", func(object) {})+lastCluster,
		"admin:", "layered_runtime: {layers: [{name: test, static_layer: {upstream.maintenance_mode.resting: 100}}]}\nadmin:",
		"use_remote_address: true", "use_remote_address: true\n                internal_address_config: {cidr_ranges: [{address_prefix: 127.0.0.1, prefix_len: 32}]}",
	)(t, s, backend)
}

// A fate is what a submission leaves in the store.
type fate struct {
	allowed, succeeded, unsettled bool
}

var (
	withdrawn = fate{}
	inDoubt   = fate{allowed: true, unsettled: true}
	failed    = fate{allowed: true}
	succeeded = fate{allowed: true, succeeded: true}
)

// fateOf has send submit a new invoice, and waits until the sidecar has dealt with the answer.
func (s *stage) fateOf(send func(line string)) fate {
	s.t.Helper()
	answers := func() (count float64) {
		for _, result := range []string{"applied", "withdrawn", "unchanged", "unsettled"} {
			count += s.metric(`rppm_answers_total{result="` + result + `"}`)
		}
		return count
	}
	before := answers()
	send(fmt.Sprintf("POST /invoices/%v/submit", before))
	Eventually(s.t, "the answer is dealt with", func() bool { return answers() > before })
	invoice := fmt.Sprint("invoice:", before)
	history := strings.Join(s.history("to="+invoice), "\n")
	result := fate{allowed: strings.Contains(history, "allowed("), succeeded: strings.Contains(history, "succeeded(")}
	for _, u := range s.unsettled() {
		result.unsettled = result.unsettled || u.Object == invoice
	}
	return result
}

// inTurn answers the first attempt at a request with the first script, and so on.
func inTurn(scripts ...http.HandlerFunc) http.HandlerFunc {
	var attempts atomic.Int32
	return func(w http.ResponseWriter, r *http.Request) { scripts[min(int(attempts.Add(1)), len(scripts))-1](w, r) }
}

func neverAnswers(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func talksNonsense(w http.ResponseWriter, _ *http.Request) {
	conn, _, _ := http.NewResponseController(w).Hijack()
	_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nContent-Length: many\r\n\r\n")
	_ = conn.Close()
}

// anyErrorWithdraws lets a test see every error that is wrongly taken for the backend's.
var anyErrorWithdraws = []string{"withdraw_on: [4xx, 500]", "withdraw_on: [4xx, 5xx]"}

func TestNoAnswerOfEnvoysOwnIsTakenForTheBackends(t *testing.T) {
	t.Parallel()
	s := newStage(t, frontEnd{start: envoyWithOwnAnswers}, "", anyErrorWithdraws...)
	type row struct {
		name    string
		script  http.HandlerFunc
		want    fate
		headers []string
	}
	// To a request that is labelled as gRPC, Envoy gives every answer of its own the status 200.
	for _, contentType := range []string{"application/json", "application/grpc"} {
		rows := []row{
			{"plain", gives(201, ""), succeeded, nil},
			{"plain", gives(503, ""), withdrawn, nil},
			{"plain", nil, withdrawn, []string{"X-Envoy-Max-Retries", "many"}},
			{"plain", hangsUp, inDoubt, nil},
			{"plain", talksNonsense, inDoubt, nil},
			{"plain", neverAnswers, inDoubt, []string{"X-Envoy-Upstream-Stream-Duration-Ms", "200"}},
			{"timeout", neverAnswers, inDoubt, nil},
			{"timeout of a try", neverAnswers, inDoubt, nil},
			{"script", nil, inDoubt, nil},
			{"retry", inTurn(hangsUp, gives(409, "")), inDoubt, nil},
			{"retry", inTurn(gives(500, ""), gives(201, "")), succeeded, nil},
			{"hedge", inTurn(neverAnswers, gives(409, "")), inDoubt, nil},
		}
		for _, name := range []string{
			"no route", "direct response", "redirect", "no cluster", "no endpoint", "maintenance", "all traffic dropped", "circuit breaker",
			"connection refused", "failed handshake", "local rate limit", "rate limit", "rate limiter down", "ext_authz", "ext_authz down",
			"fault", "csrf", "rbac", "jwt",
		} {
			rows = append(rows, row{name, nil, withdrawn, nil})
		}
		for i, c := range rows {
			got := s.fateOf(func(line string) {
				_, _ = s.try(t.Context(), "dee", line, c.script, append(c.headers, "X-Case", c.name, "Content-Type", contentType)...)
			})
			if got != c.want {
				t.Errorf("row %d, %s, as %s: got %+v, want %+v", i, c.name, contentType, got, c.want)
			}
		}
	}

	// Envoy makes a new request of a redirect, which is decided by itself.
	moved := gives(307, "", "Location", "http://localhost/docs/secret")
	Equal(t, s.fateOf(func(line string) { s.expect(403, "dee", line, moved, "X-Case", "internal redirect") }), inDoubt)
	// A list that comes from Envoy, as it would from a cache, is filtered all the same.
	Equal(t, s.expect(200, "ana", "GET /docs", nil, "X-Case", "script").Body, `[{"id": 1}]`)
	for _, name := range []string{"Retry-On", "Retry-Grpc-On", "Hedge-On-Per-Try-Timeout", "Upstream-Rq-Timeout-Alt-Response"} {
		s.expect(400, "dee", "POST /invoices/1/pay", nil, "X-Case", "plain", "X-Envoy-"+name, "5xx")
	}
}

func TestARequestThatBreaksOffIsNoSuccess(t *testing.T) {
	t.Parallel()
	onEachFollower(t, "", func(t *testing.T, s *stage) {
		if strings.Contains(t.Name(), "fixed") {
			return // that Envoy sends the backend nothing before it has the body
		}
		got := s.fateOf(func(line string) {
			p, resume := newPause(t)
			resume()
			conn := Must(net.Dial("tcp", s.address))(t)
			defer conn.Close()
			fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nX-User: dee\r\nX-Script: %s\r\n", line, s.register(line, p.then(neverAnswers)))
			fmt.Fprint(conn, "Content-Type: application/grpc\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n")
			<-p.reached
			fmt.Fprint(conn, "no chunk\r\n")
			_, _ = conn.Read(make([]byte, 1))
		})
		Equal(t, got, inDoubt)
	}, anyErrorWithdraws...)
}

func TestWithoutItsAttributesEnvoyIsBelievedOnlyWhereItTimedTheBackend(t *testing.T) {
	t.Parallel()
	bare := extProcWith("response_attributes: [response.code_details, upstream.request_attempt_count]", "")
	s := newStage(t, frontEnd{start: bare}, "", anyErrorWithdraws...)
	for want, script := range map[fate]http.HandlerFunc{succeeded: gives(201, ""), withdrawn: gives(409, ""), inDoubt: hangsUp} {
		Equal(t, s.fateOf(func(line string) { _, _ = s.try(t.Context(), "dee", line, script, "Content-Type", "application/grpc") }), want)
	}
	Contains(t, s.Log(), "response_attributes lack upstream.request_attempt_count")
}
