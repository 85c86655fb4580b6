package pip

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// replay applies commits that the store already has. Like all in this file, it changes the draft and adds nothing to the batch.
func (t *transaction) replay(entries []store.Entry) error {
	for i := range entries {
		if err := t.replayEntry(&entries[i]); err != nil {
			return err
		}
	}
	return nil
}

// replayEntry takes the parts in the order in which the store applied them.
func (t *transaction) replayEntry(entry *store.Entry) error {
	if err := each(entry.Remove, t.Unstore); err != nil {
		return err
	}
	if err := each(entry.Add, t.Store); err != nil {
		return err
	}
	for _, r := range entry.Record {
		if err := t.putHistory(r.Relationship); err != nil {
			return err
		}
	}
	if err := each(entry.Erase, t.dropHistory); err != nil {
		return err
	}
	if err := each(entry.Swept, t.dropSelectedHistory); err != nil {
		return err
	}
	t.cancelled = append(t.cancelled, entry.Cancel...)
	t.cancelled = append(t.cancelled, entry.Swept...)
	if len(t.cancelled) > 0 || entry.Prune != nil {
		t.startEra()
	}
	return each(entry.Notes, t.SetNote)
}

// each stops at the first error.
func each[T any](all []T, do func(T) error) error {
	for _, item := range all {
		if err := do(item); err != nil {
			return err
		}
	}
	return nil
}

// putHistory adds a history edge to memory, if memory keeps its label.
func (t *transaction) putHistory(r store.Relationship) error {
	if !t.InMemory.Has(r.Label) {
		return nil
	}
	return t.setHistory(r, graph.Stored)
}

// dropHistory takes an erased history edge out of memory.
func (t *transaction) dropHistory(r store.Relationship) error {
	if !t.Setup.Reads.Has(r.Label) {
		t.startEra() // or it could pass for recently recorded, and a new decision would not record it again
	}
	if !t.InMemory.Has(r.Label) {
		return nil
	}
	t.erased = append(t.erased, store.Filter(r))
	return t.setHistory(r, 0)
}

func (t *transaction) setHistory(r store.Relationship, holders graph.HolderBits) error {
	key, err := t.Labels.Key(r.Label)
	if err != nil {
		return err
	}
	_, err = t.Put(r.From, key, r.To, graph.Stored, holders)
	return err
}

// dropSelectedHistory is for an erasure by a sidecar of format 1, which logs its filter and not the edges.
func (t *transaction) dropSelectedHistory(f store.Filter) error {
	if f.Exact() {
		return t.dropHistory(store.Relationship(f))
	}
	t.erased = append(t.erased, f)
	var selected []store.Relationship // gathered first, as a draft must not change while it yields
	for e := range candidates(&t.View, f) {
		if e.Key.IsHistory() && f.Matches(t.Spell(e)) {
			selected = append(selected, t.Spell(e))
		}
	}
	return each(selected, t.dropHistory)
}

// A selection is a set of filters. Most are for one edge each, and those are looked up.
type selection struct {
	exact   map[store.Relationship]bool
	filters []store.Filter
}

func (s *selection) add(filters ...store.Filter) {
	for _, f := range filters {
		if !f.Exact() {
			s.filters = append(s.filters, f)
			continue
		}
		if s.exact == nil {
			s.exact = map[store.Relationship]bool{}
		}
		s.exact[store.Relationship(f)] = true
	}
}

func (s *selection) has(r store.Relationship) bool {
	return s.exact[r] || slices.ContainsFunc(s.filters, func(f store.Filter) bool { return f.Matches(r) })
}
