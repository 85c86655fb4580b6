package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	proc "github.com/envoyproxy/go-control-plane/envoy/service/ext_proc/v3"
	"google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/rppm/rppm/internal/rig/harness"
)

const (
	inFlight   = 16
	grpcRounds = 15
)

// floor is an ext_authz server that does nothing, on default gRPC settings.
type floor struct {
	auth.UnimplementedAuthorizationServer
}

func (floor) Check(context.Context, *auth.CheckRequest) (*auth.CheckResponse, error) {
	return &auth.CheckResponse{Status: &status.Status{}}, nil
}

func serveFloor(address string, takesBody bool) {
	server := grpc.NewServer()
	auth.RegisterAuthorizationServer(server, floor{})
	if takesBody {
		proc.RegisterExternalProcessorServer(server, bodyFloor{})
	} else {
		proc.RegisterExternalProcessorServer(server, procFloor{})
	}
	check(server.Serve(must(net.Listen("tcp", address))))
}

// A target is an ext_authz server in a process of its own, with a client.
type target struct {
	*harness.Process
	address string
	sidecar *harness.Sidecar // nil for the floor
	conn    *grpc.ClientConn
}

func connect(p *harness.Process, address string, sidecar *harness.Sidecar) *target {
	return &target{p, address, sidecar, must(grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials())))}
}

func (b *bench) startFloor(flags ...string) *target {
	address := harness.FreeAddress()
	p := must(harness.Start(exec.Command(must(os.Executable()), append(flags, "-floor", address)...), b.scratch))
	check(p.Await(func() bool { return harness.Accepts(address) }))
	return connect(p, address, nil)
}

func (b *bench) start(dir string) *target {
	s := must(harness.StartSidecar(b.binary, dir))
	return connect(s.Process, s.Address["ext_authz"], s)
}

func (t *target) stop() {
	if t.sidecar != nil && must(t.sidecar.Metric("rppm_decision_log_dropped_total")) > 0 {
		check(errors.New("the decision log dropped lines"))
	}
	check(t.conn.Close())
	t.Stop(syscall.SIGKILL)
}

func (t *target) permits(request *auth.CheckRequest) bool {
	code := codes.Code(must(auth.NewAuthorizationClient(t.conn).Check(context.Background(), request)).GetStatus().GetCode())
	if code != codes.OK && code != codes.PermissionDenied {
		check(fmt.Errorf("a check ended in %s", code))
	}
	return code == codes.OK
}

func checkOf(path, header, value string) *auth.CheckRequest {
	return &auth.CheckRequest{Attributes: &auth.AttributeContext{Request: &auth.AttributeContext_Request{
		Http: &auth.AttributeContext_HttpRequest{Method: "GET", Host: "drive.example.com", Path: path, Headers: map[string]string{header: value}},
	}}}
}

func (p pair) path() string   { return "/docs/" + strings.TrimPrefix(p.doc, "doc:") }
func (p pair) userID() string { return strings.TrimPrefix(p.user, "user:") }

func byHeader(pairs []pair) (checks []*auth.CheckRequest) {
	for _, p := range pairs {
		checks = append(checks, checkOf(p.path(), "x-user", p.userID()))
	}
	return checks
}

// throughput sends count checks, going round the pairs.
func (t *target) throughput(pairs []pair, checks []*auth.CheckRequest, count int) float64 {
	return rate(inFlight, count, func(i int) {
		if permitted := t.permits(checks[i%len(checks)]); t.sidecar != nil {
			pairs[i%len(checks)].verify(permitted)
		}
	})
}

func (b *bench) grpcThroughput() {
	pairs, checks := b.small.pairs, byHeader(b.small.pairs)
	hot := func(t *target, checks []*auth.CheckRequest) func() float64 {
		t.throughput(pairs, checks[:hotPairs], 4*hotPairs)
		return func() float64 { return t.throughput(pairs, checks[:hotPairs], drivePairs) }
	}
	issuer := harness.NewIssuer("bench")
	dir := b.project(b.small, strings.Replace(driveConfig, "header: {type: user, name: x-user}",
		fmt.Sprintf("jwt: {type: user, issuer: %q, audience: %s, jwks_file: keys.json}", harness.IssuerName, harness.Audience), 1))
	check(harness.WriteFiles(dir, map[string]string{"keys.json": harness.JWKS(issuer)}))
	var tokens []*auth.CheckRequest
	for _, p := range pairs[:hotPairs] {
		tokens = append(tokens, checkOf(p.path(), "authorization", "Bearer "+issuer.Token(p.userID(), nil)))
	}
	nothing, header, jwt := b.startFloor(), b.start(b.project(b.small, driveConfig)), b.start(dir)
	defer nothing.stop()
	defer header.stop()
	defer jwt.stop()

	// Each turn of first-seen pairs has a new sidecar, with an empty cache and an empty store.
	firstSeen := func() float64 {
		t := b.start(b.project(b.small, driveConfig))
		defer t.stop()
		return t.throughput(pairs, checks, drivePairs)
	}
	r := inTurns(grpcRounds, hot(nothing, checks), firstSeen, hot(header, checks), hot(jwt, tokens))
	judge("gRPC, first-seen pairs, against a do-nothing server", "0.90 or more", r[1]/r[0] >= 0.90, "%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
	judge("gRPC, repeated pairs, against the same", "1.00 or more", r[2]/r[0] >= 1, "%.2f (%.0f a second)", r[2]/r[0], r[2])
	judge("gRPC, a repeated RS256 token, against the header source", "0.85 or more", r[3]/r[2] >= 0.85, "%.2f (%.0f a second)", r[3]/r[2], r[3])
	b.chart = []bar{{"a server that does nothing", r[0]}, {"sidecar, repeated pairs", r[2]}, {"sidecar, repeated pairs, JWT", r[3]}, {"sidecar, first-seen pairs", r[1]}}
}
