package grpcproto

import (
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/rppm/rppm/internal/pep/protocol"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// randomMessage writes records in any order, packed or not, and now and then unknown, twice, or of a wrong type.
func randomMessage(random *rand.Rand, m *message, depth int) (data []byte) {
	for range random.IntN(1 + min(len(m.fields), 7-depth)) {
		f := m.fields[random.IntN(len(m.fields))]
		tag, wireType := f.Number(), f.wireType
		switch random.IntN(40) {
		case 0:
			tag += 100
		case 1:
			wireType = []protowire.Type{0, 1, 2, 5}[random.IntN(4)]
		}
		if f.isPacked(record{wireType: protowire.BytesType}) && random.IntN(2) == 0 {
			var packed []byte
			for range random.IntN(4) {
				packed = appendRandom(random, packed, f, f.wireType, depth)
			}
			data = protowire.AppendBytes(protowire.AppendTag(data, tag, protowire.BytesType), packed)
			continue
		}
		data = appendRandom(random, protowire.AppendTag(data, tag, wireType), f, wireType, depth)
	}
	return data
}

func appendRandom(random *rand.Rand, data []byte, f *field, wireType protowire.Type, depth int) []byte {
	bits := []uint64{0, 1, 1, 2, 1<<32 + 1, 1 << 31, 0x7f800000, 0xfff0 << 48, random.Uint64(), random.Uint64()}[random.IntN(10)]
	switch {
	case wireType == protowire.VarintType:
		return protowire.AppendVarint(data, bits)
	case wireType == protowire.Fixed32Type:
		return protowire.AppendFixed32(data, uint32(bits))
	case wireType == protowire.Fixed64Type:
		return protowire.AppendFixed64(data, bits)
	case wireType == protowire.StartGroupType:
		return protowire.AppendGroup(data, f.Number(), randomMessage(random, f.message, depth+1))
	case f.message != nil:
		return protowire.AppendBytes(data, randomMessage(random, f.message, depth+1))
	}
	return protowire.AppendString(data, []string{"", "a", "b", `","id":"x`, "\\\x00\n", "é\u2028😀"}[random.IntN(6)])
}

func mutate(random *rand.Rand, data []byte) []byte {
	if len(data) == 0 {
		return data
	}
	at := random.IntN(len(data))
	switch random.IntN(4) {
	case 0:
		data[at] ^= 1 << random.IntN(8)
	case 1:
		data = slices.Delete(data, at, at+1)
	case 2:
		data = slices.Replace(data, at, at+1, data[at]|0x80, 0) // this pads a varint that ends here
	default:
		data = append(data, data[at:]...)
	}
	return data
}

// libraryView is what a service reads, in the form of parsed JSON.
func libraryView(m protoreflect.Message) map[string]any {
	view := map[string]any{}
	for i := range m.Descriptor().Fields().Len() {
		d := m.Descriptor().Fields().Get(i)
		name, value := string(d.Name()), m.Get(d)
		switch {
		case !m.Has(d) && unsetValue(d) == nil:
		case d.IsList():
			var list []any
			for i := range value.List().Len() {
				list = append(list, libraryValue(d, value.List().Get(i)))
			}
			view[name] = list
		case d.IsMap():
			entries := map[string]any{}
			for key, value := range value.Map().Range {
				entries[key.String()] = libraryValue(d.MapValue(), value)
			}
			view[name] = entries
		default:
			view[name] = libraryValue(d, value)
		}
	}
	return withoutEmpty(view).(map[string]any)
}

func libraryValue(d protoreflect.FieldDescriptor, value protoreflect.Value) any {
	switch v := value.Interface().(type) {
	case protoreflect.Message:
		return libraryView(v)
	case protoreflect.EnumNumber:
		if named := d.Enum().Values().ByNumber(v); named != nil {
			return string(named.Name())
		}
	case []byte:
		return base64.StdEncoding.EncodeToString(v)
	case string, bool:
		return v
	case float32, float64:
		text, err := json.Marshal(v)
		if err != nil {
			return map[string]string{"NaN": "NaN", "+Inf": "Infinity", "-Inf": "-Infinity"}[fmt.Sprint(v)]
		}
		return json.Number(text)
	}
	return json.Number(fmt.Sprint(value.Interface()))
}

// withoutEmpty removes the empty texts and lists that the library forgets, and gives each exponent one spelling.
func withoutEmpty(value any) any {
	switch v := value.(type) {
	case map[string]any:
		for key, inner := range v {
			if list, isList := inner.([]any); inner == "" || isList && len(list) == 0 {
				delete(v, key)
			} else {
				v[key] = withoutEmpty(inner)
			}
		}
	case []any:
		for i := range v {
			v[i] = withoutEmpty(v[i])
		}
	case json.Number:
		return json.Number(strings.Replace(string(v), "e-0", "e-", 1))
	}
	return value
}

// agrees fails unless a body that we read in one way reads the same to the real library. It reports whether we did read it.
func agrees(t *testing.T, p protocol.Protocol, body, message []byte) bool {
	request := requestOf(string(body), "grpc-encoding", "gzip")
	stated, err := p.Start().Body(request)
	if err != nil {
		return false
	}
	Must(strictjson.CheckStrictly(stated))(t)
	theirs := dynamicpb.NewMessage(p.(*route).method.request.message.MessageDescriptor)
	if err := proto.Unmarshal(message, theirs); err != nil {
		t.Fatalf("we read %x as %s, and the library says: %v", message, stated, err)
	}
	ours, err := strictjson.Whole(Must(p.Start().ForRego(request))(t))
	if err != nil {
		Fails(t, err, "is repeated")
		return false
	}
	if want := libraryView(theirs); !reflect.DeepEqual(withoutEmpty(ours), any(want)) {
		t.Fatalf("we read %x as\n%v, and the library as\n%v", message, ours, want)
	}
	return true
}

func TestWeReadAMessageAsTheLibraryDoesOrNotAtAll(t *testing.T) {
	t.Parallel()
	const rounds = 4000
	p, random := protocolOf(t, getPath), rand.New(rand.NewPCG(1, 2))
	schema := p.(*route).method.request.message
	var read, readMutated int
	for range rounds {
		message := randomMessage(random, schema, 0)
		if agrees(t, p, []byte(framed(0, string(message))), message) {
			read++
		}
		mutated := mutate(random, message)
		if agrees(t, p, []byte(framed(0, string(mutated))), mutated) {
			readMutated++
		}
	}
	t.Log("read", read, "and, after mutation,", readMutated)
	Equal(t, read > rounds/2 && readMutated > rounds/5, true)
}

func TestACutLeavesWhatTheLibraryWouldLeave(t *testing.T) {
	t.Parallel()
	p, random := protocolOf(t, getPath), rand.New(rand.NewPCG(3, 4))
	schema := p.(*route).method.answer.message
	removed := 0
	for range 1000 {
		list := schema.byName[[]string{"children", "numbers", "f64"}[random.IntN(3)]]
		ofList := &message{fields: []*field{list, list, list, schema.byName["count"]}}
		data := nested(2, string(randomMessage(random, ofList, 2))) + number(99, 1)
		reply, err := p.Start().Read(answerOf(framed(0, data)))
		if err != nil {
			continue
		}
		want, got := dynamicpb.NewMessage(schema.MessageDescriptor), dynamicpb.NewMessage(schema.MessageDescriptor)
		OK(t, proto.Unmarshal([]byte(data), want))
		child := want.Mutable(schema.byName["child"].FieldDescriptor).Message()
		child.Clear(schema.byName["count"].FieldDescriptor)
		items, kept := child.Mutable(list.FieldDescriptor).List(), 0
		cut := protocol.Cut{Items: []string{"child", string(list.Name())}, Drop: [][]string{{"child", "count"}}}
		for i := range items.Len() {
			cut.Keep = append(cut.Keep, random.IntN(2) == 0)
			if cut.Keep[i] {
				items.Set(kept, items.Get(i))
				kept++
			}
		}
		removed += items.Len() - kept
		items.Truncate(kept)
		OK(t, proto.Unmarshal(Must(unframe(Must(reply.Encode(&cut))(t).Body, nil, nil, 0))(t), got))
		if !proto.Equal(got, want) {
			t.Fatalf("cutting %x by %v left\n%v, and not\n%v", data, cut, got, want)
		}
	}
	Equal(t, removed > 300, true)
}

func FuzzFraming(f *testing.F) {
	p, random := protocolOf(f, getPath), rand.New(rand.NewPCG(5, 6))
	for range 20 {
		message := string(randomMessage(random, p.(*route).method.request.message, 0))
		f.Add([]byte(framed(0, message)))
		f.Add([]byte(framed(1, gzipped(message))))
		f.Add([]byte(framed(0, message) + framed(0, "")))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		message := body[min(len(body), prefixBytes):]
		isOne := bytes.Equal(body, []byte(framed(0, string(message))))
		if bytes.Equal(body, []byte(framed(1, string(message)))) {
			message, isOne = gunzipAll(message)
		}
		if agrees(t, p, body, message) && !isOne {
			t.Fatalf("%x is not one message, and we read it", body)
		}
	})
}

func gunzipAll(packed []byte) (data []byte, ok bool) {
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	if err == nil {
		data, err = io.ReadAll(unpacked)
	}
	return data, err == nil
}
