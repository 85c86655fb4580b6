package condition

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/rppm/rppm/internal/text/problem"
)

// maxDepth bounds the nesting of types and of values.
const maxDepth = 32

var (
	errDeep = fmt.Errorf("it nests more than %d deep", maxDepth)
	decimal = regexp.MustCompile(`^[-+]?[0-9]{1,400}(\.[0-9]{1,400})?([eE][-+]?[0-9]{1,3})?$`)
)

// A paramType turns values in JSON's forms into CEL's.
type paramType struct {
	cel     *cel.Type
	convert func(plain any) (ref.Val, error)
}

var scalarTypes = map[string]paramType{
	"any": {cel.DynType, anyValue},
	"int": scalar(cel.IntType, "a whole number", func(text string) (ref.Val, bool) {
		n, whole := wholeNumber(text)
		return types.Int(n.Int64()), whole && n.IsInt64()
	}),
	"uint": scalar(cel.UintType, "a whole number that is not negative", func(text string) (ref.Val, bool) {
		n, whole := wholeNumber(text)
		return types.Uint(n.Uint64()), whole && n.IsUint64()
	}),
	"double": scalar(cel.DoubleType, "a number", func(text string) (ref.Val, bool) {
		n, err := strconv.ParseFloat(text, 64)
		return types.Double(n), err == nil && decimal.MatchString(text)
	}),
	// A route's values are all text.
	"bool": scalar(cel.BoolType, "true or false", func(text string) (ref.Val, bool) {
		return types.Bool(text == "true"), text == "true" || text == "false"
	}),
	"string": scalar(cel.StringType, "text", func(text string) (ref.Val, bool) { return types.String(text), true }),
	"bytes": scalar(cel.BytesType, "text in base64", func(text string) (ref.Val, bool) {
		data, err := base64.StdEncoding.DecodeString(text)
		return types.Bytes(data), err == nil
	}),
	"duration": scalar(cel.DurationType, `a duration such as "1h30m"`, func(text string) (ref.Val, bool) {
		d, err := time.ParseDuration(text)
		return types.Duration{Duration: d}, err == nil
	}),
	"timestamp": scalar(cel.TimestampType, `a time such as "2026-03-04T17:00:00Z"`, func(text string) (ref.Val, bool) {
		t, err := time.Parse(time.RFC3339Nano, text)
		return types.Timestamp{Time: t}, err == nil
	}),
	"ipaddress": scalar(addressType, "an IP address", parseAddress),
}

// scalar makes a type whose values are text, or else JSON's own form of that type.
// Its errors do not quote the value, which may be a secret on its way to a log.
func scalar(typ *cel.Type, wanted string, parse func(string) (ref.Val, bool)) paramType {
	numeric := typ == cel.IntType || typ == cel.UintType || typ == cel.DoubleType
	return paramType{typ, func(plain any) (ref.Val, error) {
		text, readable := plain.(string)
		switch value := plain.(type) {
		case json.Number:
			text, readable = string(value), numeric
		case bool:
			text, readable = strconv.FormatBool(value), typ == cel.BoolType
		}
		if value, ok := parse(text); ok && readable {
			return value, nil
		}
		return nil, errors.New("expected " + wanted)
	}}
}

func wholeNumber(text string) (*big.Int, bool) {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return big.NewInt(n), true
	}
	if !decimal.MatchString(text) {
		return new(big.Int), false
	}
	exact, ok := new(big.Rat).SetString(text)
	if !ok {
		return new(big.Int), false
	}
	return exact.Num(), exact.IsInt()
}

func parseType(text string, depth int) (paramType, error) {
	text = strings.TrimSpace(text)
	if typ, found := scalarTypes[text]; found {
		return typ, nil
	}
	outer, rest, _ := strings.Cut(text, "<")
	inner, closed := strings.CutSuffix(rest, ">")
	outer = strings.TrimSpace(outer)
	if !closed || outer != "list" && outer != "map" {
		known := append(slices.Sorted(maps.Keys(scalarTypes)), "list<T>", "map<T>")
		return paramType{}, fmt.Errorf("%.140q is not one of the types %s%s", text, strings.Join(known, ", "), problem.DidYouMean(text, known))
	}
	if depth == maxDepth {
		return paramType{}, errDeep
	}
	element, err := parseType(inner, depth+1)
	if err != nil {
		return paramType{}, err
	}
	if outer == "list" {
		return paramType{cel.ListType(element.cel), func(plain any) (ref.Val, error) { return listOf(plain, element.convert) }}, nil
	}
	return paramType{cel.MapType(cel.StringType, element.cel), func(plain any) (ref.Val, error) { return mapOf(plain, element.convert) }}, nil
}

func listOf(plain any, convert func(any) (ref.Val, error)) (_ ref.Val, err error) {
	items, isList := plain.([]any)
	if !isList {
		return nil, errors.New("expected a list")
	}
	values := make([]ref.Val, len(items))
	for i, item := range items {
		if values[i], err = convert(item); err != nil {
			return nil, fmt.Errorf("item %d: %w", i, err)
		}
	}
	return types.NewRefValList(types.DefaultTypeAdapter, values), nil
}

func mapOf(plain any, convert func(any) (ref.Val, error)) (_ ref.Val, err error) {
	object, isMap := plain.(map[string]any)
	if !isMap {
		return nil, errors.New("expected a mapping")
	}
	values := make(map[ref.Val]ref.Val, len(object))
	for key, item := range object {
		if values[types.String(key)], err = convert(item); err != nil {
			return nil, fmt.Errorf("key %.40q: %w", key, err)
		}
	}
	return types.NewRefValMap(types.DefaultTypeAdapter, values), nil
}

// anyValue makes a number a double, as JSON does, unless that would round an id.
func anyValue(plain any) (ref.Val, error) {
	switch value := plain.(type) {
	case []any:
		return listOf(value, anyValue)
	case map[string]any:
		return mapOf(value, anyValue)
	case json.Number:
		n, err := value.Float64()
		if err != nil {
			return nil, errors.New("the number is too large")
		}
		if math.Abs(n) >= 1<<53 {
			if exact, whole := wholeNumber(string(value)); whole && exact.IsInt64() {
				return types.Int(exact.Int64()), nil
			} else if whole && exact.IsUint64() {
				return types.Uint(exact.Uint64()), nil
			}
		}
		return types.Double(n), nil
	}
	return types.DefaultTypeAdapter.NativeToValue(plain), nil
}

// plainValue gives any Go value the form that decoding its JSON would. A time.Duration becomes its text.
func plainValue(value any, depth int) (_ any, err error) {
	if depth > maxDepth {
		return nil, errDeep
	}
	switch value := value.(type) {
	case nil, string, bool, json.Number:
		return value, nil
	case time.Duration:
		return value.String(), nil
	case []any:
		list := make([]any, len(value))
		for i := 0; i < len(value) && err == nil; i++ {
			list[i], err = plainValue(value[i], depth+1)
		}
		return list, err
	case map[string]any:
		object := make(map[string]any, len(value))
		for key, item := range value {
			if object[key], err = plainValue(item, depth+1); err != nil {
				return nil, err
			}
		}
		return object, nil
	}
	text, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	var plain any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&plain); err != nil {
		return nil, err
	}
	return plainValue(plain, depth)
}

// size counts the values in a plain one.
func size(plain any) int {
	total := 1
	switch value := plain.(type) {
	case []any:
		for _, item := range value {
			total += size(item)
		}
	case map[string]any:
		for _, item := range value {
			total += size(item)
		}
	}
	return total
}
