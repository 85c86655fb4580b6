// Package strictjson parses JSON from clients, and notices what another parser might read differently.
package strictjson

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"
)

const (
	// maxDepth is far past any real document, and bounds the recursion here and in Rego.
	maxDepth = 128
	// Rego's arithmetic is exact, and cannot be interrupted: a million digits would take it seconds.
	maxNumberBytes    = 100
	maxExponentDigits = 3
	// MaxValues is how many values one decision may read. Building them for Rego cannot be interrupted either.
	MaxValues = 100_000
)

var errNotJSON = errors.New("the body is not JSON in UTF-8")

// repeated takes the place of each value whose key occurs twice, in any letter case:
// parsers differ on which one counts, and Go's ignores case.
type repeated struct{}

// A document is parsed JSON, with numbers as json.Number.
type document struct {
	root  any
	doubt error // the first reason not to trust all of it
}

func (p *parser) parse() (document, error) {
	if nestsTooDeep(p.data) {
		return document{}, fmt.Errorf("the body nests more than %d deep", maxDepth)
	}
	if !utf8.Valid(p.data) || !json.Valid(p.data) {
		return document{}, errNotJSON
	}
	p.root = p.value(true)
	if *p.budget < 0 {
		return document{}, fmt.Errorf("the decision would read more than %d values of the body", MaxValues)
	}
	return p.document, nil
}

// Whole parses a document of which every part must have only one reading.
func Whole(data []byte) (any, error) { return Some(data, nil, new(math.MaxInt)) }

// Some is Whole, but leaves out each key whose path is not wanted. Lists add nothing to a path.
// It takes the values that it builds from budget, which starts as MaxValues, and fails if that runs out.
func Some(data []byte, wanted func(path []string) bool, budget *int) (any, error) {
	d, err := (&parser{data: data, wanted: wanted, budget: budget}).parse()
	if err != nil {
		return nil, err
	}
	return d.root, d.doubt
}

// At returns the value at a path of keys, or nil; an object comes empty. Only the keys on that path must be unique.
func At(data []byte, path []string) (any, error) {
	onPath := func(at []string) bool { return len(at) <= len(path) && slices.Equal(at, path[:len(at)]) }
	d, err := (&parser{data: data, wanted: onPath, onlyWanted: true, budget: new(MaxValues)}).parse()
	if err != nil {
		return nil, err
	}
	value := d.root
	for _, key := range path {
		object, _ := value.(map[string]any)
		value = object[key]
		if value == (repeated{}) {
			return nil, repeatedKey(key)
		}
	}
	return value, nil
}

func repeatedKey(key string) error { return fmt.Errorf("key %.80q is repeated in the body", key) }
