package pip

import (
	"cmp"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// replay applies commits that the store already holds.
func (t *transaction) replay(entries []store.Entry) error {
	for i := range entries {
		entry := &entries[i]
		err := cmp.Or(
			each(entry.Remove, t.Unstore),
			each(entry.Add, t.Store),
			each(entry.Record, func(r store.Record) error { return t.applyHistory(r.Relationship, graph.Stored) }),
			each(entry.Erase, func(e store.Relationship) error { return t.applyHistory(e, 0) }),
			each(entry.Swept, t.sweep),
			each(entry.Notes, t.SetNote))
		if err != nil {
			return err
		}
		if t.erasures = append(append(t.erasures, entry.Cancel...), entry.Swept...); len(t.erasures) > 0 || entry.Prune != nil {
			t.Era = t.era + 1
		}
	}
	return nil
}

func each[T any](all []T, do func(T) error) error {
	for _, item := range all {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}

// applyHistory adds an edge to memory or, for a source of zero, removes it.
func (t *transaction) applyHistory(e store.Relationship, source graph.HolderBits) error {
	if source == 0 && !t.Setup.Reads.Has(e.Label) {
		t.Era = t.era + 1 // or it could still pass for recently recorded
	}
	if !t.InMemory.Has(e.Label) {
		return nil
	}
	key, err := t.Labels.Key(e.Label)
	if err == nil {
		_, err = t.Put(e.From, key, e.To, graph.Stored, source)
	}
	if source == 0 {
		t.erased = append(t.erased, store.Filter(e))
	}
	return err
}

// sweep is an erasure as a sidecar of format 1 logs it.
func (t *transaction) sweep(f store.Filter) error {
	if f.Exact() {
		return t.applyHistory(store.Relationship(f), 0)
	}
	t.erased = append(t.erased, f)
	return each(t.selectHistory(f), func(e store.Relationship) error { return t.applyHistory(e, 0) })
}

func (t *transaction) selectHistory(f store.Filter) (selected []store.Relationship) {
	for e := range candidates(&t.View, f) {
		if e.Key.IsHistory() && f.Matches(t.Spell(e)) {
			selected = append(selected, t.Spell(e))
		}
	}
	return selected
}

// A selection is a set of filters. Most are for one edge each, and those are looked up.
type selection struct {
	edges   map[store.Relationship]bool
	filters []store.Filter
}

func (s *selection) add(filters ...store.Filter) {
	for _, f := range filters {
		if !f.Exact() {
			s.filters = append(s.filters, f)
			continue
		}
		if s.edges == nil {
			s.edges = map[store.Relationship]bool{}
		}
		s.edges[store.Relationship(f)] = true
	}
}

func (s *selection) has(edge store.Relationship) bool {
	return s.edges[edge] || slices.ContainsFunc(s.filters, func(f store.Filter) bool { return f.Matches(edge) })
}
