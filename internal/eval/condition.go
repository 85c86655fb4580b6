package eval

import (
	"cmp"
	"errors"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// A Condition is true when its path leads from one end to the other.
type Condition struct {
	Path     string
	Program  *walk.Program // nil for "always"
	From, To End
}

// An End is where a condition starts or stops: an entity, or one of the three words below.
type End string

// The ends that are not entities.
const (
	SubjectEnd End = "subject"
	ObjectEnd  End = "object"
	AnyEnd     End = "any"
)

// Touches reports whether the condition starts or stops at an end.
func (c Condition) Touches(e End) bool { return c.From == e || c.To == e }

// IsUnknown reports the error of a condition that is neither true nor false, as when the request lacks a parameter.
// Unlike other errors, it ends an evaluation only if the outcome depends on it.
func IsUnknown(err error) bool { return errors.Is(err, walk.ErrUnknown) }

// A Matcher tests conditions for one subject and object.
type Matcher struct {
	*walk.Searcher
	Subject, Object graph.Node
	// OnTrue, if set, is told of each condition that is true, while LastWalk still has its walk.
	OnTrue func(Condition) error
}

// NodeAt returns the node of an end other than AnyEnd.
func (m *Matcher) NodeAt(e End) graph.Node {
	switch e {
	case SubjectEnd:
		return m.Subject
	case ObjectEnd:
		return m.Object
	default:
		return m.Node(string(e))
	}
}

// IsTrue tests one condition.
func (m *Matcher) IsTrue(c Condition) (isTrue bool, err error) {
	switch {
	case c.Program == nil:
		isTrue = true
	case c.To == AnyEnd:
		isTrue, err = m.LeadsAnywhere(c.Program, m.NodeAt(c.From))
	default:
		isTrue, err = m.Connects(c.Program, m.NodeAt(c.From), m.NodeAt(c.To))
	}
	if isTrue && m.OnTrue != nil {
		err = m.OnTrue(c)
	}
	return isTrue, err
}

// Satisfies reports whether all of match are true and all of unless are false.
// One condition with the wrong value makes the answer false, even if others are unknown.
func (m *Matcher) Satisfies(match, unless []Condition) (bool, error) {
	allTrue, matchErr := m.allAre(true, match)
	if !allTrue && !IsUnknown(matchErr) {
		return false, matchErr
	}
	allFalse, unlessErr := m.allAre(false, unless)
	if !allFalse && !IsUnknown(unlessErr) {
		return false, unlessErr
	}
	return allTrue && allFalse, cmp.Or(matchErr, unlessErr)
}

// allAre goes on past a condition that is unknown, as a later one may still settle the answer.
func (m *Matcher) allAre(want bool, conditions []Condition) (bool, error) {
	var firstUnknown error
	for _, c := range conditions {
		value, err := m.IsTrue(c)
		switch {
		case IsUnknown(err):
			firstUnknown = cmp.Or(firstUnknown, err)
		case err != nil:
			return false, err
		case value != want:
			return false, nil
		}
	}
	return firstUnknown == nil, firstUnknown
}
