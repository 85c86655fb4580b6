package grpcproto

import (
	"encoding/binary"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// A Codec turns protobuf's JSON into the bodies of one method, and back. It is for scenarios, which play a client and a service.
type Codec struct {
	path   string
	method *method // nil if the descriptors lack it
}

// CodecOf returns that of a path, if the protocol is gRPC.
func CodecOf(p protocol.Protocol, path string) (codec Codec, isGRPC bool) {
	r, isGRPC := p.(*route)
	if !isGRPC {
		return Codec{}, false
	}
	return Codec{path, r.descriptors.methods[path]}, true
}

// Encode returns a body of one message. With no JSON, that is the empty message.
func (c Codec) Encode(side protocol.Side, text []byte) ([]byte, error) {
	body := make([]byte, prefixBytes)
	if len(text) == 0 {
		return body, nil
	}
	m, err := c.newMessage(side)
	if err != nil {
		return nil, err
	}
	if err := protojson.Unmarshal(text, m); err != nil {
		return nil, fmt.Errorf("%s is no %s: %w", text, m.Descriptor().FullName(), err)
	}
	body, err = proto.MarshalOptions{Deterministic: true}.MarshalAppend(body, m)
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint32(body[1:], uint32(len(body)-prefixBytes))
	return body, nil
}

// Decode is the reverse of Encode.
func (c Codec) Decode(side protocol.Side, body []byte) ([]byte, error) {
	m, err := c.newMessage(side)
	if err != nil {
		return nil, err
	}
	data, err := unframe(body, &inbound.Answer{}, nil, 0) // with no grpc-encoding, nothing is unpacked
	if err != nil {
		return nil, err
	}
	if err := proto.Unmarshal(data, m); err != nil {
		return nil, err
	}
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(m)
}

func (c Codec) newMessage(side protocol.Side) (*dynamicpb.Message, error) {
	switch {
	case c.method == nil:
		return nil, fmt.Errorf("the descriptors have no method %s, so its messages cannot be given as JSON", c.path)
	case side == protocol.InRequest:
		return dynamicpb.NewMessage(c.method.request.message.MessageDescriptor), nil
	}
	return dynamicpb.NewMessage(c.method.answer.message.MessageDescriptor), nil
}
