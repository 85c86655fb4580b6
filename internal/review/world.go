package review

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

// A World is a rulebook with a graph on which its policy is in force. Reviews only read it.
type World struct {
	Rulebook
	View *graph.View
}

// Facts are what a world is made from.
type Facts struct {
	// Relationships supplies those; any history in it is passed over.
	Relationships *graph.View
	// Instead supplies the copies of the kinds of holder in Replaced, in place of the others.
	Instead  *graph.View
	Replaced []graph.HolderKind
	// History visits at least the records under some labels. It is nil if there are none.
	History func(labels graph.Reads, visit func(store.Record) error) error
	// Before, if set, leaves out the history from that time on.
	Before time.Time
}

// StoredHistory is Facts.History for a running graph.
func StoredHistory(ctx context.Context, system graph.Archive) func(graph.Reads, func(store.Record) error) error {
	return func(labels graph.Reads, visit func(store.Record) error) error {
		if len(labels) == 0 {
			return nil
		} else if err := system.Flush(ctx); err != nil {
			return err
		}
		return system.Read(ctx, func(s store.Snapshot) error {
			counts, err := s.Labels()
			for _, label := range slices.Sorted(maps.Keys(counts)) {
				if err == nil && labels.Has(label) {
					err = s.History(store.Filter{Label: label}, store.Relationship{}, visit)
				}
			}
			return err
		})
	}
}

// Build makes a world that belongs to no store, so that nothing tried in it leaves a trace.
func Build(ctx context.Context, book Rulebook, facts Facts) (*World, error) {
	policy, err := book.compile()
	if err != nil {
		return nil, err
	}
	base := facts.Relationships
	d := graph.NewDraft(nil)
	shares := base.History == 0 && len(facts.Replaced) == 0
	if model, _ := book.Model.Compile(); shares && base.Setup != nil && base.Setup.Model.Equal(model) {
		d = base.Adopt()
	} else {
		shares = false
	}
	if d.Setup, err = policy.SetupFor(d.Labels); err != nil {
		return nil, err
	}
	d.Clock.Set(base.Clock.Now())
	if !shares {
		// With its entities in the same order, a search goes the same way in both worlds of a diff.
		for n := range base.Nodes() {
			d.Mention(base.Name(n))
		}
		err = copyRelationships(ctx, d, base, func(kind graph.HolderKind) bool { return !slices.Contains(facts.Replaced, kind) })
	}
	if err == nil && facts.Instead != nil {
		err = copyRelationships(ctx, d, facts.Instead, func(kind graph.HolderKind) bool { return slices.Contains(facts.Replaced, kind) })
	}
	if err == nil && facts.History != nil {
		err = facts.History(d.Setup.Reads, func(r store.Record) error {
			if !facts.Before.IsZero() && !r.At.Before(facts.Before) {
				return nil
			}
			return d.Record(r.Relationship)
		})
	}
	return &World{book, &d.View}, err
}

func copyRelationships(ctx context.Context, d *graph.Draft, from *graph.View, wanted func(graph.HolderKind) bool) error {
	var copies []graph.Copy
	for e := range from.Edges() {
		if err := ctx.Err(); err != nil {
			return err
		} else if e.Key.IsHistory() {
			continue
		}
		copies = from.AppendCopies(copies[:0], e)
		for _, c := range copies {
			if kind := from.HolderName(c.Holder).Kind; wanted(kind) {
				if err := addCopy(d, from.Spell(e), kind, c); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// addCopy treats an edge that the model does not admit as a reload would.
func addCopy(d *graph.Draft, e store.Relationship, kind graph.HolderKind, c graph.Copy) (err error) {
	if kind == graph.StoreHolder {
		return d.Store(store.Edge{Relationship: e, Terms: c.Terms})
	}
	if err := d.Setup.Model.CheckConditional(e.From, e.Label, e.To, c.Condition, c.Params); err != nil && kind == graph.FileHolder {
		return fmt.Errorf("%w: a relationship file holds %s, which the new model does not admit: %w", pip.ErrInvalid, pip.Relationship(e), err)
	} else if err != nil {
		return nil //nolint:nilerr // a table's row that does not fit is left out
	}
	if c.Holder, err = d.Holder(kind, string(kind)); err != nil {
		return err
	}
	key, err := d.Labels.Key(e.Label)
	if err != nil {
		return err
	}
	return d.AddCopy(e.From, key, e.To, c)
}
