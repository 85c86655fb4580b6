package grpcproto

import (
	"fmt"
	"maps"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/strictjson"
)

type method struct {
	path            string
	request, answer side
}

type side struct {
	message  *message
	isStream bool
}

// A message is a descriptor, laid out for reading the wire.
type message struct {
	protoreflect.MessageDescriptor
	fields   []*field
	byNumber map[protowire.Number]*field
	byName   map[string]*field
}

type field struct {
	protoreflect.FieldDescriptor
	key      string // as JSON, with its colon
	wireType protowire.Type
	message  *message // nil for a scalar; the entry, for a map
	// rivals are the other members of its oneof.
	rivals []*field
	// unset is what the field reads as if it is not on the wire, or nil.
	unset strictjson.Valid
}

// The fields of a map's entry.
const (
	entryKey   protowire.Number = 1
	entryValue protowire.Number = 2
)

// messages are those that have been compiled, which may refer to each other.
type messages map[protoreflect.FullName]*message

func (compiled messages) of(descriptor protoreflect.MessageDescriptor) *message {
	if descriptor == nil {
		return nil
	}
	if m := compiled[descriptor.FullName()]; m != nil {
		return m
	}
	m := &message{MessageDescriptor: descriptor, byNumber: map[protowire.Number]*field{}, byName: map[string]*field{}}
	compiled[m.FullName()] = m
	for i := range descriptor.Fields().Len() {
		d := descriptor.Fields().Get(i)
		f := &field{FieldDescriptor: d, key: `"` + string(d.Name()) + `":`, wireType: wireTypeOf(d.Kind()), unset: unsetValue(d)}
		f.message = compiled.of(d.Message())
		for _, other := range m.fields {
			if d.ContainingOneof() != nil && d.ContainingOneof() == other.ContainingOneof() {
				f.rivals = append(f.rivals, other)
				other.rivals = append(other.rivals, f)
			}
		}
		m.fields = append(m.fields, f)
		m.byNumber[d.Number()] = f
		m.byName[string(d.Name())] = f
	}
	return m
}

func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	case protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind, protoreflect.FloatKind:
		return protowire.Fixed32Type
	case protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind, protoreflect.DoubleKind:
		return protowire.Fixed64Type
	default:
		return protowire.VarintType
	}
}

// unsetValue is nil for text, unless it declares a default: the empty text is no id.
func unsetValue(d protoreflect.FieldDescriptor) strictjson.Valid {
	isText := d.Kind() == protoreflect.StringKind || d.Kind() == protoreflect.BytesKind
	isChoice := d.ContainingOneof() != nil && !d.ContainingOneof().IsSynthetic()
	if d.IsList() || d.Message() != nil || isChoice || isText && !d.HasDefault() {
		return nil
	}
	return appendDefault(nil, d)
}

// describe looks through lists. The key after a map's name is one of that map.
func (m *message) describe(path []string) (protocol.Field, error) {
	if len(path) == 0 {
		return protocol.Field{Shape: protocol.Object}, nil
	}
	f, rest := m.byName[path[0]], path[1:]
	if f == nil {
		return protocol.Field{}, fmt.Errorf("%s has no field %q%s", m.FullName(), path[0], problem.Suggest(path[0], slices.Sorted(maps.Keys(m.byName))))
	}
	described := protocol.Field{Shape: protocol.Scalar, Default: f.unset, HasPresence: f.HasPresence()}
	if f.IsMap() && len(rest) > 0 {
		f, rest = f.message.byNumber[entryValue], rest[1:]
		described.HasPresence = true
	}
	switch {
	case f.IsList() && len(rest) == 0:
		described.Shape = protocol.List
	case f.message != nil && len(rest) == 0:
		described.Shape = protocol.Object
	case f.message != nil:
		return f.message.describe(rest)
	case len(rest) > 0:
		return protocol.Field{}, fmt.Errorf("%s is of the type %s, and so has no field %q", f.FullName(), f.Kind(), rest[0])
	}
	return described, nil
}
