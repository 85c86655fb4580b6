package peer

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// A Store is all that one file describes.
type Store struct {
	Model  *Model
	Tuples []Tuple
	Tests  []Test
}

// A Tuple gives Subject a Relation on Object. With a SubjectRelation, it gives it to all who have that on Subject.
type Tuple struct {
	Object, Relation         string
	Subject, SubjectRelation string
	Condition                string
	Params                   map[string]any
	Expires                  time.Time
	At                       Place
}

func (t Tuple) String() string {
	return strings.TrimSuffix(t.Object+"#"+t.Relation+"@"+t.Subject+"#"+t.SubjectRelation, "#")
}

// Form returns the form that a relation must admit for the tuple to count.
func (t Tuple) Form() Form {
	return Form{
		Type: schema.TypeOf(t.Subject), Relation: t.SubjectRelation, Wildcard: IsWildcard(t.Subject),
		Condition: t.Condition, Expires: !t.Expires.IsZero(),
	}
}

// IsWildcard reports whether entity is type:*.
func IsWildcard(entity string) bool {
	_, id, _ := strings.Cut(entity, ":")
	return id == "*"
}

// Admit says why the peer would refuse to store the tuple, or would pass over it.
func (m *Model) Admit(t Tuple) error {
	r := m.Relation(schema.TypeOf(t.Object), t.Relation)
	switch {
	case r == nil:
		return fmt.Errorf("the model has no relation %.280q", schema.TypeOf(t.Object)+"#"+t.Relation)
	case IsWildcard(t.Object):
		return errors.New("a wildcard cannot be an object")
	case !slices.Contains(r.Admits, t.Form()):
		return fmt.Errorf("%s does not admit %.280q", r, t.Form())
	}
	for name := range t.Params {
		if !slices.ContainsFunc(m.Condition(t.Condition).Params, func(p Param) bool { return p.Name == name }) {
			return fmt.Errorf("condition %s has no parameter %.140q", t.Condition, name)
		}
	}
	return nil
}

// A Test is a group of assertions, with tuples that are in force for them alone.
type Test struct {
	Name     string
	Tuples   []Tuple
	Checks   []Check
	Listings []Listing
	At       Place
}

// An Answer is the result of a check.
type Answer int

// The answers, ordered so that a union is their maximum and an intersection their minimum.
const (
	No      Answer = iota
	Unknown        // it depends on a parameter that was not given
	Yes
)

// A Check asserts the answer to one question. Subject may be a userset, as in group:eng#member.
type Check struct {
	Subject, Relation, Object string
	Context                   map[string]any
	Want                      Answer
	At                        Place
}

// A Listing asserts that Found are all the entities of Type that are permitted in the place
// that Question leaves empty, its Subject or its Object.
type Listing struct {
	Question Check
	Type     string
	Found    []string
}

// ParseContext reads a JSON object, and keeps its numbers as they are written.
func ParseContext(text string) (map[string]any, error) {
	value, err := strictjson.Whole([]byte(text))
	object, isObject := value.(map[string]any)
	if err != nil || !isObject && value != nil {
		return nil, errors.New("the context is not a well-formed JSON object with each key once")
	}
	return object, nil
}
