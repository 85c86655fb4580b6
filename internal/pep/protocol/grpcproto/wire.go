package grpcproto

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// Each message follows a prefix: a flag, and its length in four bytes.
const (
	prefixBytes    = 5
	flagPlain      = 0
	flagCompressed = 1
)

var errMalformed = errors.New("the message is not valid protobuf")

// A headed is a request or an answer.
type headed interface {
	Header(name string) (value string, count int)
}

// unframe returns the one message of a body, which may unpack to limit bytes.
func unframe(body []byte, head headed, claim *inbound.Claim, limit int) ([]byte, error) {
	if len(body) < prefixBytes {
		return nil, errors.New("the body holds no whole message")
	}
	data := body[prefixBytes:]
	stated, actual := int64(binary.BigEndian.Uint32(body[1:])), int64(len(data))
	switch {
	case stated > actual:
		return nil, errors.New("the message is cut short")
	case stated < actual:
		return nil, errors.New("the body holds more than one message")
	case body[0] == flagPlain:
		return data, nil
	case body[0] != flagCompressed:
		return nil, fmt.Errorf("the message has the unknown flag %d", body[0])
	}
	data, err := unpack(data, head, claim, limit)
	if err != nil {
		return nil, fmt.Errorf("unpacking the message: %w", err)
	}
	return data, nil
}

func unpack(data []byte, head headed, claim *inbound.Claim, limit int) ([]byte, error) {
	packed := bytes.NewReader(data)
	unpacked, err := newUnpacker(packed, head)
	if err != nil {
		return nil, err
	}
	data, err = claim.ReadAll(unpacked, limit)
	if err == nil && packed.Len() > 0 {
		return nil, errors.New("something follows the compressed data")
	}
	return data, err
}

// newUnpacker takes deflate in an answer, since gRPC's C library uses its server's compression whatever the client accepts.
// It does not in a request, which a client could write to be one message with zlib's header and another without.
func newUnpacker(packed io.Reader, head headed) (io.Reader, error) {
	encoding, count := head.Header("grpc-encoding")
	_, isAnswer := head.(*inbound.Answer)
	if count == 1 && encoding == "deflate" && isAnswer {
		return zlib.NewReader(packed)
	}
	if count != 1 || encoding != "gzip" {
		return nil, errors.New("grpc-encoding does not say gzip")
	}
	unpacked, err := gzip.NewReader(packed)
	if err != nil {
		return nil, err
	}
	unpacked.Multistream(false) // libraries differ on whether they read a second member
	return unpacked, nil
}

// A record is one occurrence of a field on the wire.
type record struct {
	number   protowire.Number
	wireType protowire.Type
	// value has no length before it, and no end of a group after it.
	value []byte
	// whole is all of the record, from its tag on.
	whole []byte
}

// nextRecord returns the first record of data, and the rest.
func nextRecord(data []byte) (record, []byte, error) {
	number, wireType, tagBytes := protowire.ConsumeTag(data)
	if tagBytes < 0 || number > protowire.MaxValidNumber {
		return record{}, nil, errMalformed
	}
	r, after := record{number: number, wireType: wireType}, data[tagBytes:]
	var n int
	switch wireType {
	case protowire.BytesType:
		r.value, n = protowire.ConsumeBytes(after)
	case protowire.StartGroupType:
		r.value, n = protowire.ConsumeGroup(number, after)
	default:
		n = protowire.ConsumeFieldValue(number, wireType, after)
		r.value = after[:max(n, 0)]
	}
	if n < 0 {
		return record{}, nil, errMalformed
	}
	r.whole = data[:tagBytes+n]
	return r, after[n:], nil
}

// isPacked reports whether a record of the field holds many of its numbers.
func (f *field) isPacked(r record) bool {
	return r.wireType == protowire.BytesType && f.IsList() && f.wireType != protowire.BytesType && f.message == nil
}

// eachValue calls visit with the values in a record of the field.
func (f *field) eachValue(r record, visit func(value []byte) error) error {
	if r.wireType == f.wireType {
		return visit(r.value)
	}
	if !f.isPacked(r) {
		// Some libraries take it for an unknown field, and some read it anyway.
		return fmt.Errorf("field %s has the wrong wire type", f.Name())
	}
	for data := r.value; len(data) > 0; {
		n := protowire.ConsumeFieldValue(r.number, f.wireType, data)
		if n < 0 {
			return errMalformed
		}
		if err := visit(data[:n]); err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}
