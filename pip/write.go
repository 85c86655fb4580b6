package pip

import (
	"cmp"
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A Change is one write to the stored relationships, with the preconditions on which it is made.
type Change struct {
	// Each filter of IfPresent must select a relationship, and no filter of IfAbsent may.
	// A filter needs a label and at least one end. A relationship counts if it has not expired,
	// whether it is stored or in a file. Its condition is not evaluated. History cannot be tested.
	IfPresent, IfAbsent []Filter
	// Remove is applied before Add.
	Remove []Relationship
	Add    []Addition
}

// A Tally says what a write did.
type Tally struct {
	// Revision is the store's, once it has the write. See [Graph.WaitFor].
	Revision uint64
	// Added counts the additions that were new or changed their terms, and Removed the relationships that went.
	Added, Removed int
	// Absent has the index of each removal that found nothing stored.
	Absent []int
}

// Write removes some relationships and then adds others, all or none. It is
// idempotent. When it returns, the change is durable and in force in this graph.
// Adding one that the store has leaves its terms as they are.
func (g *Graph) Write(ctx context.Context, add, remove []Relationship) (revision uint64, err error) {
	additions := make([]Addition, len(add))
	for i, r := range add {
		additions[i].Relationship = r
	}
	return g.WriteEdges(ctx, additions, remove)
}

// WriteEdges is [Graph.Write] for relationships that may have terms.
func (g *Graph) WriteEdges(ctx context.Context, add []Addition, remove []Relationship) (revision uint64, err error) {
	tally, err := g.Apply(ctx, Change{Add: add, Remove: remove})
	return tally.Revision, err
}

// Apply is [Graph.WriteEdges] with preconditions, and says what changed. If a precondition is not met, it writes nothing
// and fails with [ErrPrecondition]. No other write, through any graph on the same store, comes between the test and the change.
func (g *Graph) Apply(ctx context.Context, change Change) (Tally, error) {
	preconditions := len(change.IfPresent) + len(change.IfAbsent)
	var plan *writePlan
	check := func(t *transaction) error {
		if preconditions > 0 {
			// A source that is not read yet, or an import that is part done, would make relationships look absent.
			if err := g.feeds.current.Load().trusted(); err != nil {
				return err
			}
			if err := t.Usable(); err != nil {
				return err
			}
		}
		plan = newWritePlan(t)
		if err := plan.include(change.Add, change.Remove); err != nil {
			return err
		}
		return t.checkPreconditions(change.IfPresent, change.IfAbsent)
	}
	result, err := g.committer.submit(ctx, &job{
		edges: len(change.Add) + len(change.Remove) + preconditions,
		check: check,
		apply: func(*transaction) error { return plan.apply() },
	})
	if err != nil {
		return Tally{Revision: result.Position.Revision}, err
	}
	plan.tally.Revision = result.Position.Revision
	return plan.tally, nil
}

// RemoveAll removes the stored relationships that a filter selects, and leaves those of files. The filter must not be empty.
//
// Up to 16,384 go in one commit. More go in steps: after an error the steps before it stand, and calling it again removes the rest.
func (g *Graph) RemoveAll(ctx context.Context, filter Filter) (Tally, error) {
	if filter == (Filter{}) {
		return Tally{}, fmt.Errorf("%w: removing relationships needs at least one of from, label and to", ErrInvalid)
	}
	if err := filter.check(schema.CheckName); err != nil {
		return Tally{}, err
	}
	var tally Tally
	for {
		step := &removal{filter: store.Filter(filter)}
		result, err := g.committer.submit(ctx, &job{edges: maxGroupEdges, apply: step.apply})
		if err != nil {
			return tally, err
		}
		tally.Revision = result.Position.Revision
		tally.Removed += step.removed
		if !step.more {
			return tally, nil
		}
	}
}

// A removal is the job of one step of RemoveAll.
type removal struct {
	filter  store.Filter
	tries   int
	removed int
	more    bool
}

func (r *removal) apply(t *transaction) error {
	r.tries++
	t.dependOnSelection(r.filter, r.tries)
	var selected []store.Relationship
	_ = t.Untraced(func() error {
		selected, r.more = selectStored(&t.View, r.filter, maxAtOnce)
		return nil
	})
	r.removed = len(selected)
	return each(selected, t.remove)
}

// maxExactTries is how often a busy fleet may overtake a job that depends on every commit.
// After that the job goes through, and what the others add meanwhile stays.
const maxExactTries = 3

// dependOnSelection has a job run again if another sidecar commits something that a filter may select.
func (t *transaction) dependOnSelection(f store.Filter, tries int) {
	if entity := cmp.Or(f.From, f.To); entity != "" {
		t.DependOn(store.AnyEdge(entity))
	} else if tries <= maxExactTries {
		t.DependOn(store.AnyCommit)
	}
}

// selectStored returns up to limit of the stored relationships that a filter selects.
func selectStored(v *graph.View, filter store.Filter, limit int) (selected []store.Relationship, more bool) {
	key, used := v.Labels.Find(filter.Label)
	for e := range candidates(v, filter) {
		if e.Holders&graph.Stored == 0 || e.Key.IsHistory() {
			continue
		}
		if filter.Label != "" && (!used || e.Key.Fitting(true) != key) {
			continue // cheaper than spelling it
		}
		r := v.Spell(e)
		if !filter.Matches(r) {
			continue
		}
		if len(selected) == limit {
			return selected, true
		}
		selected = append(selected, r)
	}
	return selected, false
}
