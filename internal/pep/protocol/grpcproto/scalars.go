package grpcproto

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/rppm/rppm/internal/text/strictjson"
)

// appendNumber appends as JSON a value that is neither text nor a message. Bits that its type has no room for are dropped.
func appendNumber(out []byte, f *field, value []byte) ([]byte, error) {
	var bits uint64
	switch f.wireType {
	case protowire.Fixed32Type:
		bits = uint64(binary.LittleEndian.Uint32(value))
	case protowire.Fixed64Type:
		bits = binary.LittleEndian.Uint64(value)
	default:
		bits, _ = protowire.ConsumeVarint(value)
	}
	switch f.Kind() {
	case protoreflect.BoolKind:
		if bits > 1 { // libraries differ on how many bits they look at
			return nil, fmt.Errorf("field %s is neither true nor false", f.Name())
		}
		return strconv.AppendBool(out, bits == 1), nil
	case protoreflect.EnumKind:
		number := protoreflect.EnumNumber(bits)
		if f.Enum().IsClosed() && f.Enum().Values().ByNumber(number) == nil { // some libraries then read the default
			return nil, fmt.Errorf("field %s has a value that its closed enum lacks", f.Name())
		}
		return appendEnum(out, f.Enum(), number), nil
	case protoreflect.FloatKind:
		return appendFloat(out, float64(math.Float32frombits(uint32(bits))), 32), nil
	case protoreflect.DoubleKind:
		return appendFloat(out, math.Float64frombits(bits), 64), nil
	case protoreflect.Int32Kind, protoreflect.Sfixed32Kind:
		return strconv.AppendInt(out, int64(int32(bits)), 10), nil
	case protoreflect.Int64Kind, protoreflect.Sfixed64Kind:
		return strconv.AppendInt(out, int64(bits), 10), nil
	case protoreflect.Sint32Kind:
		return strconv.AppendInt(out, protowire.DecodeZigZag(bits&math.MaxUint32), 10), nil
	case protoreflect.Sint64Kind:
		return strconv.AppendInt(out, protowire.DecodeZigZag(bits), 10), nil
	case protoreflect.Uint32Kind:
		return strconv.AppendUint(out, bits&math.MaxUint32, 10), nil
	default:
		return strconv.AppendUint(out, bits, 10), nil
	}
}

// appendDefault appends as JSON what a singular field reads as if it is not set.
func appendDefault(out []byte, d protoreflect.FieldDescriptor) []byte {
	if d.Message() != nil {
		return append(out, "{}"...)
	}
	switch value := d.Default().Interface().(type) {
	case string:
		return append(out, strictjson.Quote(value)...)
	case []byte:
		return append(out, strictjson.Quote(base64.StdEncoding.EncodeToString(value))...)
	case protoreflect.EnumNumber:
		return appendEnum(out, d.Enum(), value)
	case float32:
		return appendFloat(out, float64(value), 32)
	case float64:
		return appendFloat(out, value, 64)
	default:
		return fmt.Append(out, value)
	}
}

// appendEnum gives a value its first name, or its number if it has none.
func appendEnum(out []byte, enum protoreflect.EnumDescriptor, number protoreflect.EnumNumber) []byte {
	value := enum.Values().ByNumber(number)
	if value == nil {
		return strconv.AppendInt(out, int64(number), 10)
	}
	out = append(out, '"')
	out = append(out, value.Name()...)
	return append(out, '"')
}

// appendFloat writes a number as protobuf's own JSON does.
func appendFloat(out []byte, value float64, bitSize int) []byte {
	switch size := math.Abs(value); {
	case math.IsNaN(value):
		return append(out, `"NaN"`...)
	case math.IsInf(value, 1):
		return append(out, `"Infinity"`...)
	case math.IsInf(value, -1):
		return append(out, `"-Infinity"`...)
	case size >= 1e21 || size < 1e-6 && size > 0:
		return strconv.AppendFloat(out, value, 'e', -1, bitSize)
	default:
		return strconv.AppendFloat(out, value, 'f', -1, bitSize)
	}
}
