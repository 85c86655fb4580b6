package pip

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A transaction gathers one commit, and shows its effect in a draft of the graph.
type transaction struct {
	*graph.Draft
	era uint64 // of the view that it started from

	written map[store.Edge]bool // whether each relationship ends up stored
	records []store.Record
	erasing []store.Filter
	// erasures are those of this commit, and of the others that it replayed.
	erasures erasures
	// testsDisk makes the commit happen even if it is empty.
	testsDisk bool
}

func begin(draft *graph.Draft) *transaction {
	return &transaction{Draft: draft, era: draft.Era, written: map[store.Edge]bool{}}
}

func (t *transaction) write(e store.Edge, stored bool) error {
	was, err := t.applyRelationship(e, stored)
	if was != stored {
		t.written[e] = stored
	}
	return err
}

func (t *transaction) record(r store.Record) error {
	t.records = append(t.records, r)
	return t.applyHistory(r.Edge)
}

func (t *transaction) erase(f store.Filter) {
	t.erasing = append(t.erasing, f)
	t.applyErasure(f)
}

func (t *transaction) batch() store.Batch {
	batch := store.Batch{Record: t.records, Erase: t.erasing}
	for e, stored := range t.written {
		if stored {
			batch.Add = append(batch.Add, e)
		} else {
			batch.Remove = append(batch.Remove, e)
		}
	}
	return batch
}

// replay applies what others committed.
func (t *transaction) replay(log store.Log) error {
	for _, batch := range log.Batches {
		for _, e := range batch.Remove {
			if _, err := t.applyRelationship(e, false); err != nil {
				return err
			}
		}
		for _, e := range batch.Add {
			if _, err := t.applyRelationship(e, true); err != nil {
				return err
			}
		}
		for _, r := range batch.Record {
			if err := t.applyHistory(r.Edge); err != nil {
				return err
			}
		}
		for _, f := range batch.Erase {
			t.applyErasure(f)
		}
	}
	return nil
}

func (t *transaction) applyRelationship(e store.Edge, stored bool) (was bool, err error) {
	key, err := t.Labels.Key(e.Label)
	if err != nil {
		return stored, err
	}
	var source graph.Source
	if stored {
		source = graph.Stored
	}
	fits := t.Setup.Model.CheckEdge(e.From, e.Label, e.To) == nil
	old, err := t.Put(e.From, key.Fitting(fits), e.To, graph.Stored, source)
	return old&graph.Stored != 0, err
}

func (t *transaction) applyHistory(e store.Edge) error {
	if !t.Setup.Reads.Has(e.Label) {
		return nil
	}
	key, err := t.Labels.Key(e.Label)
	if err == nil {
		_, err = t.Put(e.From, key, e.To, graph.Stored, graph.Stored)
	}
	return err
}

func (t *transaction) applyErasure(f store.Filter) {
	t.Era = t.era + 1
	t.erasures.add(f)
	if f.Exact() && !t.Setup.Reads.Has(f.Label) {
		return
	}
	var doomed []graph.Edge
	for e := range candidates(&t.View, f) {
		if e.Key.IsHistory() && f.Matches(t.Spell(e)) {
			doomed = append(doomed, e)
		}
	}
	for _, e := range doomed {
		t.Drop(e)
	}
}

// erasures is a set of filters. Most are for one edge each, and those are looked up.
type erasures struct {
	edges   map[store.Edge]bool
	filters []store.Filter
}

func (e *erasures) add(f store.Filter) {
	if !f.Exact() {
		e.filters = append(e.filters, f)
		return
	}
	if e.edges == nil {
		e.edges = map[store.Edge]bool{}
	}
	e.edges[store.Edge(f)] = true
}

func (e *erasures) empty() bool { return len(e.edges)+len(e.filters) == 0 }

func (e *erasures) cover(edge store.Edge) bool {
	return e.edges[edge] || slices.ContainsFunc(e.filters, func(f store.Filter) bool { return f.Matches(edge) })
}
