package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxTypes bounds the checks that consider every pair of types.
const maxTypes = 1024

// maxConditions bounds the time that compiling takes, at about a millisecond each.
const maxConditions = 1024

// ErrUnknownType marks a well-spelt entity whose type the model lacks.
var ErrUnknownType = errors.New("unknown type")

// A Model is a checked system model. It never changes.
type Model struct {
	Types      []string // sorted
	Labels     map[string]Label
	Conditions map[string]*condition.Condition
}

// A Label is one relationship label, with the pairs of types that it may join.
type Label struct {
	Symmetric bool
	Pairs     []Pair // as written; a symmetric label also joins their reverses
}

// A Pair is an edge of the permissible relationship graph.
type Pair struct {
	From, To  string
	Wildcard  bool   // the pair admits edges from From:*, which lead from every entity of the type
	Condition string // that its edges must name; empty for none
}

// Reserved reports whether the path language has its own use for name.
func Reserved(name string) bool {
	return name == "self" || name == "always"
}

// Compile is CompileWith for a model that has no conditions.
func Compile(types []string, labels map[string][]string) (*Model, error) {
	return CompileWith(types, labels, nil)
}

// CompileWith checks a model as users write it. Its error is a problem.List.
func CompileWith(types []string, labels map[string][]string, conditions map[string]condition.Spec) (*Model, error) {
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
		problems.Add(field, CheckTypeName(typ))
		if seen[typ] {
			problems.Addf(field, "type %q is listed twice", typ)
		}
		seen[typ] = true
	}
	m := &Model{Types: slices.Sorted(maps.Keys(seen)), Labels: map[string]Label{}}
	m.compileConditions(conditions, &problems)
	for _, name := range slices.Sorted(maps.Keys(labels)) {
		m.Labels[name] = m.compileLabel(name, labels[name], &problems)
	}
	if len(problems) > 0 {
		return nil, problems
	}
	return m, nil
}

func (m *Model) compileConditions(specs map[string]condition.Spec, problems *problem.List) {
	m.Conditions = map[string]*condition.Condition{}
	if len(specs) > maxConditions {
		problems.Addf("model.conditions", "the model has %d conditions; the limit is %d", len(specs), maxConditions)
		return
	}
	for _, name := range slices.Sorted(maps.Keys(specs)) {
		field := "model.conditions." + name
		problems.Add(field, CheckName(name))
		m.Conditions[name] = condition.Compile(field, specs[name], problems)
	}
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
			from, to, directed = strings.Cut(text, "->")
			if !directed {
				problems.Addf(field, "%q is not a pair of types: write a -> b, or a <-> b", text)
				continue
			}
		}
		if len(label.Pairs) > 0 && symmetric != label.Symmetric {
			problems.Addf(field, "label %q mixes -> and <->: a label is symmetric in all its pairs or in none", name)
			continue
		}
		pair := m.compilePair(field, from, to, problems)
		if pair.Wildcard && symmetric {
			problems.Addf(field, "a symmetric label cannot have a wildcard")
		}
		label.Symmetric, label.Pairs = symmetric, append(label.Pairs, pair)
	}
	return label
}

func (m *Model) compilePair(field, from, to string, problems *problem.List) Pair {
	pair := Pair{To: strings.TrimSpace(to)}
	pair.From, pair.Wildcard = strings.CutSuffix(strings.TrimSpace(from), ":"+Any)
	if words := strings.Fields(to); len(words) == 3 && words[1] == "with" {
		pair.To, pair.Condition = words[0], words[2]
		problems.Add(field, m.checkCondition(pair.Condition))
	}
	problems.Add(field, m.CheckType(pair.From))
	if strings.HasSuffix(pair.To, ":"+Any) {
		problems.Addf(field, "a wildcard can only be on the left of ->")
	} else if pair.To != pair.From {
		problems.Add(field, m.CheckType(pair.To))
	}
	return pair
}

// Joins reports whether the label may lead from one type to the other, in any form.
func (l Label) Joins(from, to string) bool {
	return slices.ContainsFunc(l.Pairs, func(p Pair) bool {
		return p.From == from && p.To == to || l.Symmetric && p.From == to && p.To == from
	})
}

// Wildcards returns the types whose entity type:* stands for all of them under this label.
func (l Label) Wildcards() (types []string) {
	for _, pair := range l.Pairs {
		if pair.Wildcard && !slices.Contains(types, pair.From) {
			types = append(types, pair.From)
		}
	}
	return types
}

// String lists the pairs as users write them.
func (l Label) String() string {
	arrow := " -> "
	if l.Symmetric {
		arrow = " <-> "
	}
	pairs := make([]string, len(l.Pairs))
	for i, pair := range l.Pairs {
		if pair.Wildcard {
			pair.From += ":" + Any
		}
		pairs[i] = pair.From + arrow + pair.To
		if pair.Condition != "" {
			pairs[i] += " with " + pair.Condition
		}
	}
	return strings.Join(pairs, ", ")
}

// LabelNames returns the labels, sorted.
func (m *Model) LabelNames() []string {
	return slices.Sorted(maps.Keys(m.Labels))
}

// Equal reports whether two models have the same types, labels and conditions.
func (m *Model) Equal(other *Model) bool {
	return slices.Equal(m.Types, other.Types) && maps.EqualFunc(m.Labels, other.Labels, func(a, b Label) bool {
		return a.Symmetric == b.Symmetric && slices.Equal(a.Pairs, b.Pairs)
	}) && maps.EqualFunc(m.Conditions, other.Conditions, func(a, b *condition.Condition) bool { return a.GoString() == b.GoString() })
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
