package pip

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// Write removes some relationships and then adds others, all or none. It is
// idempotent. When it returns, the change is durable and in force in this graph.
func (g *Graph) Write(ctx context.Context, add, remove []Relationship) (revision uint64, err error) {
	tally, err := g.WriteAndCount(ctx, add, remove)
	return tally.Revision, err
}

// WriteAndCount is Write, and says what changed.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) WriteAndCount(ctx context.Context, add, remove []Relationship) (store.Tally, error) {
	var tally store.Tally
	revision, err := g.submit(ctx, &job{
		edges: len(add) + len(remove),
		check: func(t *transaction) error { return t.checkWrite(add, remove) },
		apply: func(t *transaction) (err error) {
			tally, err = t.applyWrite(add, remove)
			return err
		},
	})
	if err != nil {
		return store.Tally{Revision: revision}, err // the job may still be running
	}
	tally.Revision = revision
	return tally, nil
}

func (t *transaction) applyWrite(add, remove []Relationship) (tally store.Tally, err error) {
	for i, r := range remove {
		if !t.isStored(r) {
			tally.Absent = append(tally.Absent, i)
		}
	}
	for _, r := range remove {
		if t.isStored(r) {
			tally.Removed++
		}
		for _, e := range t.spellings(r) {
			if err := t.unstore(e); err != nil {
				return tally, err
			}
		}
	}
	for _, r := range add {
		if t.isStored(r) {
			continue
		}
		if err := t.store(store.Relationship{Edge: store.Edge(r)}); err != nil {
			return tally, err
		}
		tally.Added++
	}
	return tally, nil
}

func (t *transaction) isStored(r Relationship) bool {
	return slices.ContainsFunc(t.spellings(r), func(e store.Edge) bool {
		_, stored := t.stored(e)
		return stored
	})
}

func (t *transaction) checkWrite(add, remove []Relationship) error {
	for i, r := range add {
		if err := t.Setup.Model.CheckEdge(r.From, r.Label, r.To); err != nil {
			return fmt.Errorf("%w: add[%d]: %w", ErrInvalid, i, err)
		}
	}
	for i, r := range remove {
		// A misspelt removal must not pass for a revocation, but a stored misfit can go.
		if err := t.Setup.Model.CheckEdge(r.From, r.Label, r.To); err != nil && t.source(store.Edge(r)) == 0 {
			return fmt.Errorf("%w: remove[%d]: %w", ErrInvalid, i, err)
		}
		for _, e := range t.spellings(r) {
			for _, c := range t.CopiesOf(e) {
				if c.Holder != graph.TheStore && !c.Expired(t.Clock.Now()) {
					return fmt.Errorf("%w: remove %s from %s", ErrHeldByFile, Relationship(e), t.HolderName(c.Holder))
				}
			}
		}
	}
	return nil
}

// spellings returns the edges that mean r: two if its label is symmetric.
func (t *transaction) spellings(r Relationship) []store.Edge {
	if t.Setup.Model.Labels[r.Label].Symmetric {
		return []store.Edge{store.Edge(r), {From: r.To, Label: r.Label, To: r.From}}
	}
	return []store.Edge{store.Edge(r)}
}

// source returns what holds a relationship, whether or not it fits the model.
func (t *transaction) source(e store.Edge) graph.Source {
	key, known := t.Labels.Find(e.Label)
	if !known || key.IsHistory() {
		return 0
	}
	return t.SourceByName(e.From, key, e.To) | t.SourceByName(e.From, key.Fitting(false), e.To)
}

// Relationships returns the first limit of the selected relationships that follow
// after, ordered by From, Label and To. The zero Relationship precedes all. Each is
// as it was written, and those that the model no longer admits are among them.
func (g *Graph) Relationships(filter Filter, after Relationship, limit int) ([]Relationship, error) {
	if err := filter.check(schema.CheckName); err != nil {
		return nil, err
	}
	view, err := internals{g}.View()
	if err != nil || limit <= 0 {
		return nil, err
	}
	var page []Relationship
	var last *Relationship // of the best page so far, once there is a whole one
	for e := range candidates(view, store.Filter(filter)) {
		if from := view.Name(e.From); e.Key.IsHistory() || from < after.From || last != nil && from > last.From {
			continue
		}
		if r := Relationship(view.Spell(e)); store.Filter(filter).Matches(store.Edge(r)) && compare(r, after) > 0 {
			page = append(page, r)
		}
		if len(page)/2 >= limit {
			slices.SortFunc(page, compare)
			page, last = page[:limit], new(page[limit-1])
		}
	}
	slices.SortFunc(page, compare)
	return page[:min(len(page), limit)], nil
}

func compare(a, b Relationship) int {
	return cmp.Or(strings.Compare(a.From, b.From), strings.Compare(a.Label, b.Label), strings.Compare(a.To, b.To))
}

func (f Filter) check(checkLabel func(string) error) error {
	for _, entity := range []string{f.From, f.To} {
		if _, _, err := schema.SplitEntity(entity); entity != "" && err != nil {
			return fmt.Errorf("%w: %w", ErrInvalid, err)
		}
	}
	if err := checkLabel(f.Label); f.Label != "" && err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}

// candidates yields all the edges that a filter selects, and perhaps others.
func candidates(v *graph.View, f store.Filter) iter.Seq[graph.Edge] {
	end := cmp.Or(f.From, f.To)
	n, known := v.Node(end)
	switch {
	case end == "":
		return v.Edges()
	case !known:
		return func(func(graph.Edge) bool) {}
	case f.From != "":
		return v.EdgesFrom(n)
	}
	return v.EdgesTo(n)
}
