package pep

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxJSONDepth is far past any real document, and bounds the recursion here and in Rego.
const maxJSONDepth = 128

var errNotJSON = refuse("the body is not JSON")

// repeated takes the place of each JSON value whose key occurs twice, in any letter
// case: parsers differ on which one counts, and Go's ignores case.
type repeated struct{}

// mediaType returns the Content-Type without its parameters, in lower case.
func (r *Request) mediaType() (name string, parameters map[string]string, err error) {
	header, count := r.Header("content-type")
	if header == "" && count < 2 {
		return "", nil, nil
	}
	name, parameters, err = mime.ParseMediaType(header)
	if charset := strings.ToLower(parameters["charset"]); err != nil || count > 1 || charset != "" && charset != "utf-8" && charset != "utf8" {
		return "", nil, refuse("the content type is malformed, repeated, or not UTF-8")
	}
	return name, parameters, nil
}

func isJSON(mediaType string) bool {
	return mediaType == "application/json" || strings.HasSuffix(mediaType, "+json")
}

func (r *Request) wholeBody() ([]byte, error) {
	data, whole := r.Body()
	if !whole {
		return nil, refuse("the decision needs the whole body, which is too long or was not passed on")
	}
	return data, nil
}

// A document is a parsed JSON body.
type document struct {
	value      any
	hasRepeats bool
}

func parseJSON(data []byte) (*document, error) {
	if !utf8.Valid(data) {
		return nil, errNotJSON
	}
	tokens := json.NewDecoder(bytes.NewReader(data))
	tokens.UseNumber()
	d := &document{}
	var err error
	if d.value, err = d.parse(tokens, 0); err != nil {
		return nil, err
	}
	if _, err := tokens.Token(); !errors.Is(err, io.EOF) {
		return nil, errNotJSON
	}
	return d, nil
}

func (d *document) parse(tokens *json.Decoder, depth int) (value any, err error) {
	if depth > maxJSONDepth {
		return nil, refuse("the body nests more than %d deep", maxJSONDepth)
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

func (d *document) parseObject(tokens *json.Decoder, depth int) (map[string]any, error) {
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
			object[first], object[key], d.hasRepeats = repeated{}, repeated{}, true
		}
		spellings[folded] = key
	}
	return object, nil
}

func (d *document) at(path []string) (any, error) {
	value := d.value
	for _, key := range path {
		object, _ := value.(map[string]any)
		if value = object[key]; value == (repeated{}) {
			return nil, refuse("key %s is repeated in the body", key)
		}
	}
	return value, nil
}
