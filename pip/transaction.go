package pip

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A transaction gathers one commit, and shows its effect in a draft of the graph.
type transaction struct {
	*graph.Draft
	era      uint64 // of the view that it started from
	revision uint64 // likewise
	by       string // the author of the job in hand

	written map[store.Relationship]*store.Terms // how each relationship ends up; nil if it is removed
	history map[store.Relationship]time.Time    // likewise; zero if it is erased
	notes   map[[2]string]store.Note
	// rest holds the parts of the batch that need no netting out.
	rest store.Batch

	// These cover the commits that it replayed, too.
	erasures []store.Filter // what to drop from the queue
	erased   []store.Filter // what left memory
}

func begin(draft *graph.Draft) *transaction {
	return &transaction{
		Draft: draft, era: draft.Era,
		written: map[store.Relationship]*store.Terms{}, history: map[store.Relationship]time.Time{}, notes: map[[2]string]store.Note{},
	}
}

// stored returns the terms of the store's copy of a relationship.
func (t *transaction) stored(e store.Relationship) (store.Terms, bool) {
	if t.Tracing() {
		t.DependOn(store.EdgeList(e.From, e.Label, false)) // also when the label is new to this graph
	}
	return t.StoredTerms(e)
}

// store adds a relationship, or gives it other terms.
func (t *transaction) store(r store.Edge) error {
	if terms, stored := t.stored(r.Relationship); stored && terms == r.Terms {
		return nil
	}
	t.written[r.Relationship] = &r.Terms
	t.trail(store.OpAdd, r)
	return t.Store(r)
}

func (t *transaction) unstore(e store.Relationship) error {
	if _, stored := t.stored(e); !stored {
		return nil
	}
	t.written[e] = nil
	t.trail(store.OpRemove, store.Edge{Relationship: e})
	return t.Unstore(e)
}

func (t *transaction) trail(op string, r store.Edge) {
	t.rest.Changes = append(t.rest.Changes, store.Change{ID: rand.Uint64(), At: time.Now(), Op: op, Edge: r, By: t.by})
}

// record adds history that no withdrawal can take back.
func (t *transaction) record(r store.Record) error {
	if err := t.makeFirm(r.Relationship); err != nil {
		return err
	}
	return t.addHistory(r)
}

// addHistory is right whether or not another sidecar has just added the same edge, so it depends on nothing.
func (t *transaction) addHistory(r store.Record) error {
	if first := t.history[r.Relationship]; first.IsZero() || r.At.Before(first) {
		t.history[r.Relationship] = r.At
	}
	return t.Untraced(func() error { return t.applyHistory(r.Relationship, graph.Stored) })
}

func (t *transaction) erase(e store.Relationship) error {
	t.history[e] = time.Time{}
	return t.Untraced(func() error { return t.applyHistory(e, 0) })
}

// cancel drops the selected history from every sidecar's queue.
func (t *transaction) cancel(f store.Filter) {
	t.rest.Cancel, t.erasures, t.Era = append(t.rest.Cancel, f), append(t.erasures, f), t.era+1
}

func (t *transaction) note(n store.Note) error {
	t.DependOn(n.Topic())
	t.notes[[2]string{n.Kind, n.Key}] = n
	return t.SetNote(n)
}

// batch ends the transaction's own work.
func (t *transaction) batch() store.Batch {
	batch := t.rest
	batch.Basis, batch.Notes = t.EndTrace(), slices.Collect(maps.Values(t.notes))
	for e, terms := range t.written {
		if terms == nil {
			batch.Remove = append(batch.Remove, e)
		} else {
			batch.Add = append(batch.Add, store.Edge{Relationship: e, Terms: *terms})
		}
	}
	for e, at := range t.history {
		if at.IsZero() {
			batch.Erase = append(batch.Erase, e)
		} else {
			batch.Record = append(batch.Record, store.Record{Relationship: e, At: at})
		}
	}
	return batch
}
