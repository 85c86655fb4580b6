package pip

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

// WriteIf is WriteAndCount, but only if some relationships are there and others are not. No write on any
// sidecar comes between the look and the change. Otherwise it fails with store.ErrPrecondition.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) WriteIf(ctx context.Context, present, absent []store.Filter, add []Addition, remove []Relationship) (store.Tally, error) {
	var plan *writePlan
	revision, err := g.submit(ctx, &job{
		edges: len(add) + len(remove) + len(present) + len(absent),
		check: func(t *transaction) (err error) {
			// A source that is not read yet would make each of its edges look absent.
			if len(present)+len(absent) > 0 {
				err = cmp.Or(g.feeds.Load().trusted(), t.Usable())
			}
			if err == nil {
				plan, err = t.planWrite(add, remove)
			}
			if err != nil {
				return err
			}
			return cmp.Or(t.expect("if_present", present, true), t.expect("if_absent", absent, false))
		},
		apply: func(*transaction) error { return plan.apply() },
	})
	if err != nil {
		return store.Tally{Revision: revision}, err // the job may still be running
	}
	plan.tally.Revision = revision
	return plan.tally, nil
}

func (t *transaction) expect(field string, filters []store.Filter, wanted bool) error {
	for i, f := range filters {
		// A misspelt edge is always absent, and must not pass for a check.
		if err := checkPattern(t.Setup.Model, f); err != nil {
			return fmt.Errorf("%w: %s[%d]: %w", ErrInvalid, field, i, err)
		}
		found, sure, unsure := t.lookFor(f)
		switch {
		case wanted && !sure:
			return fmt.Errorf("%w: %s[%d]: there is no %s %s %s", store.ErrPrecondition, field, i, cmp.Or(f.From, "*"), f.Label, cmp.Or(f.To, "*"))
		case !wanted && (sure || unsure):
			return fmt.Errorf("%w: %s[%d]: there is %s", store.ErrPrecondition, field, i, Relationship(found))
		}
	}
	return nil
}

// checkPattern takes an edge that may lack one end.
func checkPattern(model *schema.Model, f store.Filter) error {
	if f.From != "" && f.To != "" {
		return model.CheckEnds(f.From, f.Label, f.To)
	}
	label, known := model.Labels[f.Label]
	end := cmp.Or(f.From, f.To)
	if !known || end == "" {
		return fmt.Errorf("give a label of the model, with from, to or both%s", problem.DidYouMean(f.Label, model.LabelNames()))
	} else if err := model.CheckEntity(end); err != nil {
		return err
	}
	fits := func(p schema.Pair) bool {
		return p.From == schema.TypeOf(end) && (label.Symmetric || f.To == "") || p.To == schema.TypeOf(end) && (label.Symmetric || f.From == "")
	}
	if !slices.ContainsFunc(label.Pairs, fits) {
		return fmt.Errorf("label %q never has a %s at that end", f.Label, schema.TypeOf(end))
	}
	return nil
}

// lookFor finds a relationship that has not expired, whoever holds it. One whose expiry cannot be read is unsure.
func (t *transaction) lookFor(pattern store.Filter) (found store.Relationship, sure, unsure bool) {
	key, used := t.Labels.Find(pattern.Label)
	for _, f := range t.spellings(Relationship(pattern)) {
		end, other, way := f.From, f.To, key
		if end == "" {
			end, other, way = f.To, "", key.Reverse()
		}
		t.DependOn(store.EdgeList(end, f.Label, f.From == "")) // also when the label or the entity is new to this graph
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
				} else if found, unsure = t.Spell(e), true; !c.Unknown {
					return found, true, false
				}
			}
		}
	}
	return found, false, unsure
}

func (t *transaction) edgesAt(n graph.Node, way graph.Key) iter.Seq[graph.Edge] {
	return func(yield func(graph.Edge) bool) {
		for _, run := range t.AppendRuns(nil, n, way) {
			for _, half := range run {
				e := graph.Edge{From: n, Key: way, To: half.Far()}
				if way.Backward() {
					e = graph.Edge{From: half.Far(), Key: way.Reverse(), To: n}
				}
				if e.Holders = t.HolderBits(e.From, e.Key, e.To); !yield(e) {
					return
				}
			}
		}
	}
}

// RemoveSelected removes the stored relationships that a filter selects. Up to maxAtOnce go in one commit.
// More go in steps: after an error those before it stand, and calling it again removes the rest.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) RemoveSelected(ctx context.Context, filter store.Filter) (tally store.Tally, err error) {
	if filter == (store.Filter{}) {
		return tally, fmt.Errorf("%w: removing relationships needs at least one of from, label and to", ErrInvalid)
	} else if err := Filter(filter).check(schema.CheckName); err != nil {
		return tally, err
	}
	for more := true; more; {
		var edges []store.Relationship
		tries := 0
		revision, err := g.submit(ctx, &job{edges: maxGroupEdges, apply: func(t *transaction) error {
			switch tries++; {
			case filter.From != "" || filter.To != "":
				t.DependOn(store.AnyEdge(cmp.Or(filter.From, filter.To)))
			case tries <= maxExactTries:
				t.DependOn(store.AnyCommit)
			}
			_ = t.Untraced(func() error { edges = storedAmong(&t.View, filter); return nil })
			return each(edges[:min(len(edges), maxAtOnce)], t.unstore)
		}})
		if err != nil {
			return tally, err
		}
		tally.Revision, tally.Removed, more = revision, tally.Removed+min(len(edges), maxAtOnce), len(edges) > maxAtOnce
	}
	return tally, nil
}

// storedAmong returns one more than a step takes, if there are more.
func storedAmong(v *graph.View, filter store.Filter) (edges []store.Relationship) {
	key, used := v.Labels.Find(filter.Label)
	for e := range candidates(v, filter) {
		if e.Holders&graph.Stored == 0 || e.Key.IsHistory() || filter.Label != "" && (!used || e.Key.Fitting(true) != key) {
			continue
		}
		if spelt := v.Spell(e); filter.Matches(spelt) {
			if edges = append(edges, spelt); len(edges) > maxAtOnce {
				break
			}
		}
	}
	return edges
}
