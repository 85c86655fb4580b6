// Package extauthz answers Envoy's ext_authz v3 Check calls over gRPC.
//
// Every refusal is a denial and never a gRPC error, which an Envoy that is set to
// fail open would let through. It reads both of Envoy's header encodings.
package extauthz

import (
	"context"
	"time"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/metadata"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
)

const (
	// maxMessageBytes must stay above Envoy's max_request_bytes: past it, gRPC itself answers with an error.
	maxMessageBytes = 64 << 20
	// workers keep their grown stacks from call to call. A call that finds none free gets a goroutine of its own.
	workers = 64
	// A fixed window spares the pings that gRPC sends to size one, on a link that is only loopback.
	windowBytes = 1 << 20
	// handshakeTimeout ends a connection that never says anything.
	handshakeTimeout = 10 * time.Second
)

// NewServer returns the gRPC server that `sidecar serve` runs.
func NewServer(enforcer *pep.Enforcer, options ...grpc.ServerOption) *grpc.Server {
	server := grpc.NewServer(append(options,
		grpc.ForceServerCodecV2(forgivingCodec{encoding.GetCodecV2(proto.Name)}),
		grpc.MaxRecvMsgSize(maxMessageBytes), grpc.ConnectionTimeout(handshakeTimeout),
		grpc.NumStreamWorkers(workers),
		grpc.StaticStreamWindowSize(windowBytes), grpc.StaticConnWindowSize(windowBytes),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)...)
	auth.RegisterAuthorizationServer(server, service{enforcer: enforcer})
	return server
}

type service struct {
	auth.UnimplementedAuthorizationServer
	enforcer *pep.Enforcer
}

func (s service) Check(ctx context.Context, check *auth.CheckRequest) (*auth.CheckResponse, error) {
	request := newRequest(check.GetAttributes())
	if s.enforcer.Observer.Traces() {
		if parents := metadata.ValueFromIncomingContext(ctx, "traceparent"); len(parents) > 0 {
			request.TraceParent = parents[0]
		}
	}
	return newResponse(s.enforcer.Check(ctx, observe.ExtAuthz, request)), nil
}

// forgivingCodec makes a check that cannot be decoded an empty one, which is then denied.
type forgivingCodec struct{ encoding.CodecV2 }

func (c forgivingCodec) Unmarshal(data mem.BufferSlice, message any) error {
	err := c.CodecV2.Unmarshal(data, message)
	if check, isCheck := message.(*auth.CheckRequest); isCheck && err != nil {
		check.Reset()
		return nil
	}
	return err
}
