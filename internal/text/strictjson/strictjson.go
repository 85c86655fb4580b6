// Package strictjson parses JSON from clients, and notices what another parser might read differently.
package strictjson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// maxDepth is far past any real document, and bounds the recursion here and in Rego.
	maxDepth = 128
	// Rego's arithmetic is exact, and cannot be interrupted: a million digits would take it seconds.
	maxNumberBytes    = 100
	maxExponentDigits = 3
)

var (
	errNotJSON = errors.New("the body is not JSON in UTF-8")
	// escapes matches whole surrogate pairs first, so that the group catches only halves.
	escapes = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f])|\\.`)
)

// repeated takes the place of each value whose key occurs twice, in any letter case:
// parsers differ on which one counts, and Go's ignores case.
type repeated struct{}

// A Document is parsed JSON, with numbers as json.Number.
type Document struct {
	value any
	doubt error // the first reason not to trust all of it
}

// Parse fails only for what is not JSON, or nests too deep.
func Parse(data []byte) (*Document, error) {
	if !utf8.Valid(data) {
		return nil, errNotJSON
	}
	tokens := json.NewDecoder(bytes.NewReader(data))
	tokens.UseNumber()
	d := &Document{}
	var err error
	if d.value, err = d.parse(tokens, 0); err != nil {
		return nil, err
	}
	if _, err := tokens.Token(); !errors.Is(err, io.EOF) {
		return nil, errNotJSON
	}
	if bytes.Contains(data, []byte(`\u`)) {
		for _, match := range escapes.FindAllSubmatchIndex(data, -1) {
			if match[2] >= 0 {
				d.suspect(errors.New("the body holds half of a surrogate pair"))
			}
		}
	}
	return d, nil
}

// Whole parses a document of which every part must have only one reading.
func Whole(data []byte) (any, error) {
	d, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return d.value, d.doubt
}

// At returns the value at a path of keys, or nil. Only the keys on that path must be unique.
func (d *Document) At(path []string) (any, error) {
	value := d.value
	for _, key := range path {
		object, _ := value.(map[string]any)
		if value = object[key]; value == (repeated{}) {
			return nil, repeatedKey(key)
		}
	}
	return value, nil
}

func repeatedKey(key string) error { return fmt.Errorf("key %.80q is repeated in the body", key) }

func (d *Document) suspect(reason error) {
	if d.doubt == nil {
		d.doubt = reason
	}
}

func (d *Document) parse(tokens *json.Decoder, depth int) (value any, err error) {
	if depth > maxDepth {
		return nil, fmt.Errorf("the body nests more than %d deep", maxDepth)
	}
	switch token, tokenErr := tokens.Token(); {
	case tokenErr != nil:
		return nil, errNotJSON
	case token == json.Delim('{'):
		value, err = d.parseObject(tokens, depth)
	case token == json.Delim('['):
		list := []any{}
		for tokens.More() && err == nil {
			value, err = d.parse(tokens, depth+1)
			list = append(list, value)
		}
		value = list
	default:
		if number, isNumber := token.(json.Number); isNumber {
			d.checkNumber(number.String())
		}
		return token, nil
	}
	if err != nil {
		return nil, err
	}
	if _, err := tokens.Token(); err != nil {
		return nil, errNotJSON
	}
	return value, nil
}

func (d *Document) checkNumber(text string) {
	_, exponent, _ := strings.Cut(strings.ToLower(text), "e")
	if len(text) > maxNumberBytes || len(strings.TrimLeft(exponent, "+-0")) > maxExponentDigits {
		d.suspect(fmt.Errorf("a number in the body has more than %d digits, or an exponent of more than %d", maxNumberBytes, maxExponentDigits))
	}
}

func (d *Document) parseObject(tokens *json.Decoder, depth int) (map[string]any, error) {
	object, spellings := map[string]any{}, map[string]string{}
	for tokens.More() {
		token, err := tokens.Token()
		key, isKey := token.(string)
		if err != nil || !isKey {
			return nil, errNotJSON
		}
		if object[key], err = d.parse(tokens, depth+1); err != nil {
			return nil, err
		}
		folded := strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, key)
		if first, seen := spellings[folded]; seen {
			object[first], object[key] = repeated{}, repeated{}
			d.suspect(repeatedKey(key))
		}
		spellings[folded] = key
	}
	return object, nil
}
