package grpcproto

import (
	"fmt"
	"strconv"
	"unicode/utf8"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const (
	// maxDepth is how far messages may nest. Each takes up to two levels of JSON, of which Rego's parser allows 128.
	maxDepth = 60
	// maxGrowth is how many times longer the JSON may be than the longest message, since names take more room than numbers.
	maxGrowth = 4
	// namesBytes is a first guess at that room.
	namesBytes = 128
)

// A view says what the JSON of a message shows.
type view uint8

const (
	// asStated shows what is on the wire. An unknown field is its number, with null.
	asStated view = iota
	// asServed shows what a service reads: defaults too, and no unknown fields.
	asServed
)

// A renderer writes a message as JSON. A singular field or a map's key that is given twice has its key twice.
type renderer struct {
	out   text
	view  view
	depth int
}

// render is for a message that could have had up to limit bytes.
func render(m *message, data []byte, v view, claim *inbound.Claim, limit int) (strictjson.Valid, error) {
	r := renderer{out: text{claim: claim, limit: maxGrowth * limit}, view: v}
	r.out.reserve(min(len(data)+namesBytes, r.out.limit))
	if err := r.message(m, data); err != nil {
		return nil, err
	}
	return r.out.data, nil
}

func (r *renderer) message(m *message, data []byte) error {
	if r.depth == maxDepth {
		return fmt.Errorf("the message nests more than %d deep", maxDepth)
	}
	r.depth++
	write(&r.out, "{")
	seen := make([]bool, len(m.fields))
	for len(data) > 0 {
		next, rest, err := nextRecord(data)
		if err != nil {
			return err
		}
		if f := m.byNumber[next.number]; f == nil {
			r.unknown(next)
		} else if err := r.member(f, next, data, seen); err != nil {
			return err
		}
		data = rest
	}
	if r.view == asServed {
		r.defaults(m, seen)
	}
	write(&r.out, "}")
	r.depth--
	return r.out.err
}

func (r *renderer) unknown(next record) {
	if r.view == asStated {
		r.out.separate()
		write(&r.out, `"`+strconv.Itoa(int(next.number))+`":null`)
	}
}

func (r *renderer) defaults(m *message, seen []bool) {
	for i, f := range m.fields {
		if !seen[i] && f.unset != nil {
			r.out.separate()
			write(&r.out, f.key)
			write(&r.out, []byte(f.unset))
		}
	}
}

// member writes the field of the record next, with which data starts. A list or a map is written whole where it first occurs.
func (r *renderer) member(f *field, next record, data []byte, seen []bool) error {
	isRepeated := f.Cardinality() == protoreflect.Repeated
	if isRepeated && seen[f.Index()] {
		return nil
	}
	seen[f.Index()] = true
	for _, rival := range f.rivals {
		if seen[rival.Index()] {
			return fmt.Errorf("fields %s and %s are of one oneof, and both are given", rival.Name(), f.Name())
		}
	}
	r.out.separate()
	write(&r.out, f.key)
	switch {
	case f.IsMap():
		return r.gather(f, data, "{", "}", func(value []byte) error { return r.entry(f, value) })
	case isRepeated:
		return r.gather(f, data, "[", "]", func(value []byte) error { return r.value(f, value) })
	default:
		return f.eachValue(next, func(value []byte) error { return r.value(f, value) })
	}
}

// gather writes all the values that a repeated field has in data.
func (r *renderer) gather(f *field, data []byte, opening, closing string, element func(value []byte) error) error {
	write(&r.out, opening)
	number := f.Number()
	for len(data) > 0 {
		next, rest, err := nextRecord(data)
		if err == nil && next.number == number {
			err = f.eachValue(next, func(value []byte) error {
				r.out.separate()
				return element(value)
			})
		}
		if err != nil {
			return err
		}
		data = rest
	}
	write(&r.out, closing)
	return nil
}

// entry writes one key of a map, and its value. Libraries differ on an entry that holds anything more.
func (r *renderer) entry(f *field, data []byte) error {
	var key, value record
	for len(data) > 0 {
		next, rest, err := nextRecord(data)
		switch {
		case err != nil:
			return err
		case next.number == entryKey && key.whole == nil:
			key = next
		case next.number == entryValue && value.whole == nil:
			value = next
		default:
			return fmt.Errorf("an entry of the map %s has more than a key and a value", f.Name())
		}
		data = rest
	}
	keyField, quote := f.message.byNumber[entryKey], `"`
	if keyField.Kind() == protoreflect.StringKind {
		quote = ""
	}
	write(&r.out, quote)
	if err := r.valueOrDefault(keyField, key); err != nil {
		return err
	}
	write(&r.out, quote)
	write(&r.out, ":")
	return r.valueOrDefault(f.message.byNumber[entryValue], value)
}

func (r *renderer) valueOrDefault(f *field, given record) error {
	switch {
	case given.whole != nil:
		return f.eachValue(given, func(value []byte) error { return r.value(f, value) })
	case f.message != nil:
		return r.message(f.message, nil)
	default:
		write(&r.out, appendDefault(nil, f))
		return r.out.err
	}
}

func (r *renderer) value(f *field, value []byte) error {
	switch f.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return r.message(f.message, value)
	case protoreflect.BytesKind:
		r.out.quoteBase64(value)
	case protoreflect.StringKind:
		if !utf8.Valid(value) {
			return fmt.Errorf("field %s is not UTF-8", f.Name())
		}
		r.out.quote(value)
	default:
		var room [32]byte
		number, err := appendNumber(room[:0], f, value)
		if err != nil {
			return err
		}
		write(&r.out, number)
	}
	return r.out.err
}
