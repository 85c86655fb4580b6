package grpcproto

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// errUnseenItems is for a list that JSON does not show whole, as when the message that holds it is given twice.
var errUnseenItems = errors.New("the reply's list has other items than those that were checked")

// A reply is the one message of an answer, or the lack of one.
type reply struct {
	schema   *message
	data     []byte
	document inbound.Document
	isError  bool
	claim    *inbound.Claim
}

func (r *reply) Document() inbound.Document { return r.document }
func (r *reply) IsError() bool              { return r.isError }

// Encode edits the wire, so that all else stays byte for byte, unknown fields included. It does not compress the message again.
func (r *reply) Encode(cut *protocol.Cut) (*protocol.Encoded, error) {
	if cut == nil {
		return nil, nil
	}
	if r.document.Valid == nil {
		return &protocol.Encoded{Body: []byte{}, EndsInTrailers: true}, nil
	}
	if err := r.claim.Grow(prefixBytes + len(r.data)); err != nil {
		return nil, err
	}
	body := make([]byte, prefixBytes, prefixBytes+len(r.data))
	items := selection{keep: cut.Keep}
	body, err := rewrite(body, r.schema, r.data, cut.Items, items.appendKept)
	if err != nil {
		return nil, err
	}
	if items.count != len(cut.Keep) {
		return nil, errUnseenItems
	}
	for _, path := range cut.Drop {
		body, err = rewrite(body[:prefixBytes], r.schema, body[prefixBytes:], path, appendNothing)
		if err != nil {
			return nil, err
		}
	}
	binary.BigEndian.PutUint32(body[1:], uint32(len(body)-prefixBytes))
	return &protocol.Encoded{Body: body, EndsInTrailers: true}, nil
}

// An edit appends what is to stay of a record.
type edit func(out []byte, f *field, r record) ([]byte, error)

func appendNothing(out []byte, _ *field, _ record) ([]byte, error) { return out, nil }

// rewrite appends a message, in which each record at a path is edited.
// It never writes more than it has read, so out may end where data starts.
func rewrite(out []byte, m *message, data []byte, path []string, change edit) ([]byte, error) {
	var f *field
	if len(path) > 0 {
		f = m.byName[path[0]]
	}
	if f == nil || len(path) > 1 && (f.message == nil || f.IsMap()) {
		return nil, fmt.Errorf("%q is not a field of %s, or lies within a map", strings.Join(path, "."), m.FullName())
	}
	for len(data) > 0 {
		next, rest, err := nextRecord(data)
		switch {
		case err != nil:
		case next.number != f.Number():
			out = append(out, next.whole...)
		case len(path) == 1:
			out, err = change(out, f, next)
		default:
			out, err = refill(out, next, func(out []byte) ([]byte, error) { return rewrite(out, f.message, next.value, path[1:], change) })
		}
		if err != nil {
			return nil, err
		}
		data = rest
	}
	return out, nil
}

// refill appends a group, or a record with a length, whose value is what fill appends.
func refill(out []byte, r record, fill func(out []byte) ([]byte, error)) ([]byte, error) {
	out = protowire.AppendTag(out, r.number, r.wireType)
	if r.wireType == protowire.StartGroupType {
		out, err := fill(out)
		return protowire.AppendTag(out, r.number, protowire.EndGroupType), err
	}
	// The old length keeps room for the new one, which is no greater.
	lengthAt := len(out)
	out = protowire.AppendVarint(out, uint64(len(r.value)))
	valueAt := len(out)
	out, err := fill(out)
	if err != nil {
		return nil, err
	}
	return protowire.AppendBytes(out[:lengthAt], out[valueAt:]), nil
}

// A selection goes through the elements of a list, in order.
type selection struct {
	keep  []bool
	count int
}

func (s *selection) keepsNext() bool {
	s.count++
	return s.count <= len(s.keep) && s.keep[s.count-1]
}

func (s *selection) appendKept(out []byte, f *field, r record) ([]byte, error) {
	if !f.IsList() {
		return nil, fmt.Errorf("%s is not a list", f.FullName())
	}
	if !f.isPacked(r) {
		if s.keepsNext() {
			out = append(out, r.whole...)
		}
		return out, nil
	}
	start, isEmpty := len(out), true
	out, err := refill(out, r, func(out []byte) ([]byte, error) {
		err := f.eachValue(r, func(value []byte) error {
			if s.keepsNext() {
				out = append(out, value...)
				isEmpty = false
			}
			return nil
		})
		return out, err
	})
	if err == nil && isEmpty { // an empty record would tell that something was removed
		out = out[:start]
	}
	return out, err
}
