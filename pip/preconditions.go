package pip

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

// A presence says whether a filter selects any relationship.
type presence uint8

const (
	absent   presence = iota
	doubtful          // only a table's row whose expiry cannot be read. It meets neither kind of precondition.
	present
)

func (t *transaction) checkPreconditions(ifPresent, ifAbsent []Filter) error {
	if err := t.expect("if_present", ifPresent, present); err != nil {
		return err
	}
	return t.expect("if_absent", ifAbsent, absent)
}

func (t *transaction) expect(field string, filters []Filter, wanted presence) error {
	for i, f := range filters {
		// A misspelt relationship is always absent, and must not pass for a check.
		if err := checkPattern(t.Setup.Model, f); err != nil {
			return fmt.Errorf("%w: %s[%d]: %w", ErrInvalid, field, i, err)
		}
		found, actual := t.lookFor(f)
		if actual == wanted {
			continue
		}
		if wanted == present {
			return fmt.Errorf("%w: %s[%d]: there is no %s %s %s",
				ErrPrecondition, field, i, cmp.Or(f.From, "*"), f.Label, cmp.Or(f.To, "*"))
		}
		return fmt.Errorf("%w: %s[%d]: there is %s", ErrPrecondition, field, i, Relationship(found))
	}
	return nil
}

// checkPattern takes a relationship that may lack one end.
func checkPattern(model *schema.Model, f Filter) error {
	if f.From != "" && f.To != "" {
		return model.CheckEnds(f.From, f.Label, f.To)
	}
	label, known := model.Labels[f.Label]
	end := cmp.Or(f.From, f.To)
	if !known || end == "" {
		return fmt.Errorf("give a label of the model, with from, to or both%s", problem.DidYouMean(f.Label, model.LabelNames()))
	}
	if err := model.CheckEntity(end); err != nil {
		return err
	}
	endType := schema.TypeOf(end)
	fits := func(p schema.Pair) bool {
		return p.From == endType && (label.Symmetric || f.To == "") || p.To == endType && (label.Symmetric || f.From == "")
	}
	if !slices.ContainsFunc(label.Pairs, fits) {
		return fmt.Errorf("label %q never has a %s at that end", f.Label, endType)
	}
	return nil
}

// lookFor finds a relationship that has not expired, whoever holds it.
func (t *transaction) lookFor(pattern Filter) (found store.Relationship, result presence) {
	key, used := t.Labels.Find(pattern.Label)
	for _, f := range t.spellings(Relationship(pattern)) {
		end, other, way := f.From, f.To, key
		if end == "" {
			end, other, way = f.To, "", key.Reverse()
		}
		t.DependOn(store.EdgeList(end, f.Label, f.From == ""))
		n, known := t.Node(end)
		if !used || !known {
			continue
		}
		edges := slices.Values([]graph.Edge{t.Find(end, key, other)})
		if other == "" {
			edges = t.edgesAt(n, way)
		}
		for e := range edges {
			for _, c := range t.AppendCopies(nil, e) {
				if c.Expired(t.Clock.Now()) {
					continue
				}
				if !c.Unknown {
					return t.Spell(e), present
				}
				found, result = t.Spell(e), doubtful
			}
		}
	}
	return found, result
}

func (t *transaction) edgesAt(n graph.Node, way graph.Key) iter.Seq[graph.Edge] {
	return func(yield func(graph.Edge) bool) {
		for _, run := range t.AppendRuns(nil, n, way) {
			for _, half := range run {
				if !yield(graph.EdgeOf(n, half)) {
					return
				}
			}
		}
	}
}
