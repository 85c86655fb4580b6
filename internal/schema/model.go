package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
)

// maxTypes bounds the checks that consider every pair of types.
const maxTypes = 1024

// ErrUnknownType marks a well-spelt entity whose type the model lacks.
var ErrUnknownType = errors.New("unknown type")

// A Model is a checked system model. It never changes.
type Model struct {
	Types  []string // sorted
	Labels map[string]Label
}

// A Label is one relationship label, with the pairs of types that it may join.
type Label struct {
	Symmetric bool
	Pairs     []Pair // as written; a symmetric label also joins their reverses
}

// A Pair is an edge of the permissible relationship graph.
type Pair struct{ From, To string }

// Reserved reports whether the path language has its own use for name.
func Reserved(name string) bool {
	return name == "self" || name == "always"
}

// Compile checks a model as users write it. Its error is a problem.List.
func Compile(types []string, labels map[string][]string) (*Model, error) {
	var problems problem.List
	if len(types) == 0 {
		problems.Addf("model.types", "the model needs at least one type")
	}
	if len(types) > maxTypes {
		return nil, problem.List{{Field: "model.types", Message: fmt.Sprintf("the model has %d types; the limit is %d", len(types), maxTypes)}}
	}
	seen := map[string]bool{}
	for i, typ := range types {
		field := fmt.Sprintf("model.types[%d]", i)
		problems.Add(field, CheckName(typ))
		if seen[typ] {
			problems.Addf(field, "type %q is listed twice", typ)
		}
		seen[typ] = true
	}
	m := &Model{Types: slices.Sorted(maps.Keys(seen)), Labels: map[string]Label{}}
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		m.Labels[name] = m.compileLabel(name, labels[name], &problems)
	}
	if len(problems) > 0 {
		return nil, problems
	}
	return m, nil
}

func (m *Model) compileLabel(name string, pairs []string, problems *problem.List) Label {
	field := "model.labels." + name
	problems.Add(field, CheckName(name))
	if Reserved(name) {
		problems.Addf(field, "%q is a word of the path language and cannot be a label", name)
	}
	if len(pairs) == 0 {
		problems.Addf(field, "label %q needs at least one pair, such as user -> role", name)
	}
	var label Label
	for i, text := range pairs {
		field := fmt.Sprintf("%s[%d]", field, i)
		from, to, symmetric := strings.Cut(text, "<->")
		if !symmetric {
			var directed bool
			if from, to, directed = strings.Cut(text, "->"); !directed {
				problems.Addf(field, "%q is not a pair of types: write a -> b, or a <-> b", text)
				continue
			}
		}
		if len(label.Pairs) > 0 && symmetric != label.Symmetric {
			problems.Addf(field, "label %q mixes -> and <->: a label is symmetric in all its pairs or in none", name)
			continue
		}
		pair := Pair{strings.TrimSpace(from), strings.TrimSpace(to)}
		problems.Add(field, m.CheckType(pair.From))
		if pair.To != pair.From {
			problems.Add(field, m.CheckType(pair.To))
		}
		label.Symmetric, label.Pairs = symmetric, append(label.Pairs, pair)
	}
	return label
}

// Joins reports whether the label may lead from one type to the other.
func (l Label) Joins(from, to string) bool {
	return slices.Contains(l.Pairs, Pair{from, to}) || l.Symmetric && slices.Contains(l.Pairs, Pair{to, from})
}

// String lists the pairs as users write them.
func (l Label) String() string {
	arrow := " -> "
	if l.Symmetric {
		arrow = " <-> "
	}
	pairs := make([]string, len(l.Pairs))
	for i, pair := range l.Pairs {
		pairs[i] = pair.From + arrow + pair.To
	}
	return strings.Join(pairs, ", ")
}

// LabelNames returns the labels, sorted.
func (m *Model) LabelNames() []string {
	return slices.Sorted(maps.Keys(m.Labels))
}

// Equal reports whether two models have the same types and labels.
func (m *Model) Equal(other *Model) bool {
	return slices.Equal(m.Types, other.Types) && maps.EqualFunc(m.Labels, other.Labels, func(a, b Label) bool {
		return a.Symmetric == b.Symmetric && slices.Equal(a.Pairs, b.Pairs)
	})
}

// CheckType returns an ErrUnknownType if the model lacks typ.
func (m *Model) CheckType(typ string) error {
	if _, found := slices.BinarySearch(m.Types, typ); !found {
		return fmt.Errorf("%w %.140q%s", ErrUnknownType, typ, problem.Suggest(typ, m.Types))
	}
	return nil
}

// CheckEntity reports why entity cannot be in a graph of this model.
func (m *Model) CheckEntity(entity string) error {
	typ, _, err := SplitEntity(entity)
	if err != nil {
		return err
	}
	return m.CheckType(typ)
}

// CheckEdge reports why a relationship does not fit the model.
func (m *Model) CheckEdge(from, label, to string) error {
	fromType, _, err := SplitEntity(from)
	if err != nil {
		return err
	}
	toType, _, err := SplitEntity(to)
	if err != nil {
		return err
	}
	known, found := m.Labels[label]
	if !found {
		return fmt.Errorf("unknown label %.140q%s", label, problem.Suggest(label, m.LabelNames()))
	}
	if known.Joins(fromType, toType) {
		return nil
	}
	for _, typ := range []string{fromType, toType} {
		if err := m.CheckType(typ); err != nil {
			return err
		}
	}
	return fmt.Errorf("label %q does not lead from %s to %s; the model allows %s", label, fromType, toType, known)
}
