// Package strictjson parses JSON from clients, and notices what another parser might read differently.
package strictjson

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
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

// CheckStrictly is Check for a client's JSON, which must also be in UTF-8, and not nest too deep.
func CheckStrictly(data []byte) (Valid, error) {
	if nestsTooDeep(data) {
		return nil, fmt.Errorf("the body nests more than %d deep", maxDepth)
	}
	if !utf8.Valid(data) || !json.Valid(data) {
		return nil, errNotJSON
	}
	return data, nil
}

func (p *parser) parse() (document, error) {
	if _, err := CheckStrictly(p.data); err != nil {
		return document{}, err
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

func repeatedKey(key string) error { return fmt.Errorf("key %.80q is repeated in the body", key) }
