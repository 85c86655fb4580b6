package pip

import (
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A transaction gathers the changes of one commit, and shows their effect in a draft of the graph.
//
// On a shared store the draft also notes what is read of it, and the commit is refused if another sidecar has changed that.
// DependOn adds what the draft cannot see for itself, such as a look-up under a label that it has never met.
type transaction struct {
	*graph.Draft
	baseEra      uint64 // of the view that it started from
	baseRevision uint64 // likewise
	author       string // of the job that is running

	// Only the last change to each of these goes to the store.
	written map[store.Relationship]*store.Terms // nil if it is removed
	history map[store.Relationship]time.Time    // zero if it is erased
	notes   map[noteID]store.Note
	// rest has the other parts of the batch.
	rest store.Batch

	// These cover the commits that it replayed, too.
	cancelled []store.Filter // the history to drop from the backlog
	erased    []store.Filter // the history that left memory
}

type noteID struct{ kind, key string }

func begin(draft *graph.Draft) *transaction {
	return &transaction{
		Draft:   draft,
		baseEra: draft.Era,
		written: map[store.Relationship]*store.Terms{},
		history: map[store.Relationship]time.Time{},
		notes:   map[noteID]store.Note{},
	}
}

// startEra keeps decisions that were made on older views out of the backlog, and empties the memory of recent history.
func (t *transaction) startEra() { t.Era = t.baseEra + 1 }

// stored returns the terms of the store's copy of a relationship.
func (t *transaction) stored(r store.Relationship) (store.Terms, bool) {
	if t.Tracing() {
		t.DependOn(store.EdgeList(r.From, r.Label, false))
	}
	return t.StoredTerms(r)
}

// write stores a relationship, or gives it other terms.
func (t *transaction) write(e store.Edge) error {
	if terms, stored := t.stored(e.Relationship); stored && terms == e.Terms {
		return nil
	}
	t.written[e.Relationship] = &e.Terms
	t.addToTrail(store.OpAdd, e)
	return t.Store(e)
}

// remove takes a relationship out of the store.
func (t *transaction) remove(r store.Relationship) error {
	if _, stored := t.stored(r); !stored {
		return nil
	}
	t.written[r] = nil
	t.addToTrail(store.OpRemove, store.Edge{Relationship: r})
	return t.Unstore(r)
}

func (t *transaction) addToTrail(op string, e store.Edge) {
	t.rest.Changes = append(t.rest.Changes, store.Change{ID: rand.Uint64(), At: time.Now(), Op: op, Edge: e, By: t.author})
}

// checkRoomFor refuses history that memory would have to keep, if its label is one too many.
// A job asks in its check, where the refusal does not fail the rest of the group.
func (t *transaction) checkRoomFor(label string) error {
	if err := t.Labels.Admit(label); err != nil && t.InMemory.Has(label) {
		return err
	}
	return nil
}

// addHistory is right whether or not another sidecar has just added the same edge, so it depends on nothing.
func (t *transaction) addHistory(r store.Record) error {
	if first := t.history[r.Relationship]; first.IsZero() || r.At.Before(first) {
		t.history[r.Relationship] = r.At
	}
	return t.Untraced(func() error { return t.putHistory(r.Relationship) })
}

func (t *transaction) eraseHistory(r store.Relationship) error {
	t.history[r] = time.Time{}
	return t.Untraced(func() error { return t.dropHistory(r) })
}

// cancel drops the selected history from every sidecar's backlog.
func (t *transaction) cancel(f store.Filter) {
	t.rest.Cancel = append(t.rest.Cancel, f)
	t.cancelled = append(t.cancelled, f)
	t.startEra()
}

// writeNote adds or replaces a note, or deletes it if its value is empty.
func (t *transaction) writeNote(n store.Note) error {
	t.DependOn(n.Topic())
	t.notes[noteID{n.Kind, n.Key}] = n
	return t.SetNote(n)
}

// batch ends the transaction's own work, and returns it as the store takes it.
func (t *transaction) batch() store.Batch {
	batch := t.rest
	batch.Basis = t.EndTrace()
	batch.Notes = slices.Collect(maps.Values(t.notes))
	for r, terms := range t.written {
		if terms == nil {
			batch.Remove = append(batch.Remove, r)
		} else {
			batch.Add = append(batch.Add, store.Edge{Relationship: r, Terms: *terms})
		}
	}
	for r, at := range t.history {
		if at.IsZero() {
			batch.Erase = append(batch.Erase, r)
		} else {
			batch.Record = append(batch.Record, store.Record{Relationship: r, At: at})
		}
	}
	return batch
}
