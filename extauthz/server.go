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
	"github.com/rppm/rppm/internal/pep/inbound"
)

const (
	// maxMessageBytes must stay above Envoy's max_request_bytes: past it, gRPC itself answers with an error.
	maxMessageBytes = inbound.HighestMaxBody + 1<<20
	// workers keep their grown stacks from call to call. A call that finds none free gets a goroutine of its own.
	workers = 32
	// A fixed window spares the pings that gRPC sends to size one, on a link that is only loopback.
	windowBytes = 1 << 20
	// handshakeTimeout ends a connection that never says anything.
	handshakeTimeout = 10 * time.Second
)

// NewServer returns a gRPC server with the service on it.
// Only the sidecar itself can call it, since no other program can make an enforcer.
func NewServer(enforcer *pep.Enforcer, options ...grpc.ServerOption) *grpc.Server {
	server := grpc.NewServer(append(options,
		grpc.ForceServerCodecV2(codec{encoding.GetCodecV2(proto.Name)}),
		grpc.MaxRecvMsgSize(maxMessageBytes), grpc.ConnectionTimeout(handshakeTimeout),
		grpc.NumStreamWorkers(workers),
		grpc.StaticStreamWindowSize(windowBytes), grpc.StaticConnWindowSize(windowBytes),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
	)...)
	server.RegisterService(&grpc.ServiceDesc{
		ServiceName: auth.Authorization_ServiceDesc.ServiceName,
		Methods:     []grpc.MethodDesc{{MethodName: "Check", Handler: service{enforcer}.check}},
	}, nil)
	return server
}

type service struct{ enforcer *pep.Enforcer }

func (s service) check(_ any, ctx context.Context, receive func(any) error, _ grpc.UnaryServerInterceptor) (any, error) { //nolint:revive // gRPC sets the order
	c := &check{}
	if err := receive(c); err != nil {
		return nil, err
	}
	c.request.Claim = s.enforcer.Bodies.NewClaim()
	defer c.request.Claim.Release()
	c.request.Fault = c.request.Claim.Grow(len(c.at(c.body)) + len(c.at(c.rawBody)))
	if s.enforcer.Observer.Traces() {
		if parents := metadata.ValueFromIncomingContext(ctx, "traceparent"); len(parents) > 0 {
			c.request.TraceParent = parents[0]
		}
	}
	return new(s.enforcer.Check(ctx, observe.ExtAuthz, &c.request)), nil
}

// codec is protobuf's, but for a check and its answer.
type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(message any) (mem.BufferSlice, error) {
	if verdict, isVerdict := message.(*pep.Verdict); isVerdict {
		return mem.BufferSlice{mem.SliceBuffer(encode(verdict))}, nil
	}
	return c.CodecV2.Marshal(message)
}

func (c codec) Unmarshal(data mem.BufferSlice, message any) error {
	into, isCheck := message.(*check)
	if !isCheck {
		return c.CodecV2.Unmarshal(data, message)
	}
	buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer buffer.Free()
	into.decode(buffer.ReadOnlyData())
	return nil
}
