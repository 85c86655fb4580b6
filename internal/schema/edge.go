package schema

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/text/problem"
)

// CheckEdge reports why a relationship with no condition does not fit the model.
func (m *Model) CheckEdge(from, label, to string) error {
	return m.CheckConditional(from, label, to, "", "")
}

// CheckConditional is CheckEdge for a relationship that may name a condition, with params in JSON.
func (m *Model) CheckConditional(from, label, to, condition, params string) error {
	known, pair, err := m.pairOf(from, label, to)
	if err != nil {
		return err
	}
	pair.Condition = condition
	if !known.admits(pair) {
		return m.misfit(label, pair)
	}
	switch {
	case params == "":
		return nil
	case condition == "":
		return errors.New("params need a condition")
	}
	if err := m.Conditions[condition].CheckParams(params); err != nil {
		return fmt.Errorf("condition %q: %w", condition, err)
	}
	return nil
}

// CheckEnds reports why a relationship fits the model under no condition at all. It is the check for a removal.
func (m *Model) CheckEnds(from, label, to string) error {
	known, pair, err := m.pairOf(from, label, to)
	if err != nil {
		return err
	}
	for _, listed := range known.Pairs {
		if known.admits(Pair{pair.From, pair.To, pair.Wildcard, listed.Condition}) {
			return nil
		}
	}
	return m.misfit(label, pair)
}

// IsWildcardEdge reports whether an edge from this entity leads from every entity of its type.
func (m *Model) IsWildcardEdge(from, label string) bool {
	typ := TypeOf(from)
	return from[len(typ):] == ":"+Any && slices.Contains(m.Labels[label].Wildcards(), typ)
}

func (m *Model) pairOf(from, label, to string) (Label, Pair, error) {
	fromType, id, err := SplitEntity(from)
	if err != nil {
		return Label{}, Pair{}, err
	}
	toType, _, err := SplitEntity(to)
	if err != nil {
		return Label{}, Pair{}, err
	}
	known, found := m.Labels[label]
	if !found {
		return Label{}, Pair{}, fmt.Errorf("unknown label %.140q%s", label, problem.Suggest(label, m.LabelNames()))
	}
	return known, Pair{From: fromType, To: toType, Wildcard: id == Any && m.IsWildcardEdge(from, label)}, nil
}

func (l Label) admits(p Pair) bool {
	return slices.Contains(l.Pairs, p) || l.Symmetric && slices.Contains(l.Pairs, Pair{p.To, p.From, false, p.Condition})
}

func (m *Model) misfit(label string, p Pair) error {
	for _, typ := range []string{p.From, p.To} {
		if err := m.CheckType(typ); err != nil {
			return err
		}
	}
	known, form := m.Labels[label], ""
	if p.Condition != "" {
		if err := m.checkCondition(p.Condition); err != nil {
			return err
		}
		form = " with " + p.Condition
	} else if slices.ContainsFunc(known.Pairs, func(listed Pair) bool { return known.admits(Pair{p.From, p.To, p.Wildcard, listed.Condition}) }) {
		form = " without a condition"
	}
	if p.Wildcard {
		p.From += ":" + Any
	}
	return fmt.Errorf("label %q does not lead from %s to %s%s; the model allows %s", label, p.From, p.To, form, known)
}

func (m *Model) checkCondition(name string) error {
	if _, found := m.Conditions[name]; !found {
		return fmt.Errorf("unknown condition %.140q%s", name, problem.Suggest(name, slices.Sorted(maps.Keys(m.Conditions))))
	}
	return nil
}
