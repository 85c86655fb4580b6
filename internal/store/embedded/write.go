package embedded

import (
	"context"
	"errors"
	"math"

	"github.com/cockroachdb/pebble/v2"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A writer turns a store.Batch into a Pebble batch.
type writer struct {
	db     *pebble.DB
	batch  *pebble.Batch
	reader pebble.Reader // sees the batch too, if anything needs to
	erased int
}

func newWriter(db *pebble.DB, rereads bool) *writer {
	if rereads {
		batch := db.NewIndexedBatch()
		return &writer{db: db, batch: batch, reader: batch}
	}
	return &writer{db: db, batch: db.NewBatch(), reader: db}
}

// write takes the parts of a batch in the order of its fields.
func (w *writer) write(next store.Position, batch store.Batch) error {
	for _, r := range batch.Remove {
		if err := w.batch.Delete(edgeKey(relationshipTable, r), nil); err != nil {
			return err
		}
	}
	for _, e := range batch.Add {
		if err := w.batch.Set(edgeKey(relationshipTable, e.Relationship), encodeTerms(e.Terms), nil); err != nil {
			return err
		}
	}
	if err := w.record(batch.Record); err != nil {
		return err
	}
	if err := w.erase(batch.Erase, math.MaxInt64); err != nil {
		return err
	}
	if err := w.prune(batch.Prune); err != nil {
		return err
	}
	for _, n := range batch.Notes {
		if err := w.note(n); err != nil {
			return err
		}
	}
	for i, c := range batch.Changes {
		if err := w.addChange(store.Place{Revision: next.Revision, Index: i}, c); err != nil {
			return err
		}
	}
	if err := w.dropChanges(batch.DropChanges); err != nil {
		return err
	}
	if err := w.batch.Set(revisionKey, number(int64(next.Revision)), nil); err != nil {
		return err
	}
	return w.batch.Set(tokenKey, number(int64(next.Token)), nil)
}

// record looks the edges up in order with one iterator, which is much cheaper than a Get for each.
func (w *writer) record(records []store.Record) (err error) {
	existing, err := w.db.NewIter(nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, existing.Close()) }()
	added := map[string]int64{}
	for _, r := range store.Earliest(records) {
		key, at := edgeKey(historyTable, r.Relationship), r.At.UnixMicro()
		first, found, err := seekNumber(existing, key)
		if err != nil {
			return err
		}
		if found && first <= at {
			continue
		}
		if !found {
			added[r.Label]++
		}
		if err := w.batch.Set(key, number(at), nil); err != nil {
			return err
		}
	}
	return w.count(added)
}

func seekNumber(in *pebble.Iterator, key []byte) (n int64, found bool, err error) {
	if !in.SeekPrefixGE(key) {
		return 0, false, in.Error()
	}
	n, err = numberOf(in.Value())
	return n, true, err
}

// erase deletes those of the history edges whose time is below before.
func (w *writer) erase(history []store.Relationship, before int64) error {
	removed := map[string]int64{}
	for _, r := range history {
		key := edgeKey(historyTable, r)
		found, err := w.has(key)
		if err != nil {
			return err
		}
		if !found {
			continue
		}
		first, err := readNumber(w.reader, key)
		if err != nil {
			return err
		}
		if first >= before {
			continue
		}
		if err := w.batch.Delete(key, nil); err != nil {
			return err
		}
		removed[r.Label]--
		w.erased++
	}
	return w.count(removed)
}

func (w *writer) has(key []byte) (bool, error) {
	_, closer, err := w.reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	return true, closer.Close()
}

func (w *writer) prune(prune *store.Prune) error {
	if prune == nil {
		return nil
	}
	var unread []store.Relationship
	for _, r := range prune.Edges {
		read, labelErr := w.has(key(noteTable, store.NoteRead, r.Label))
		kindRead, kindErr := w.has(key(noteTable, store.NoteRead, schema.Wildcard(r.Label)))
		if err := errors.Join(labelErr, kindErr); err != nil {
			return err
		}
		if !read && !kindRead {
			unread = append(unread, r)
		}
	}
	return w.erase(unread, prune.Before.UnixMicro())
}

func (w *writer) note(n store.Note) error {
	if n.Value == "" {
		return w.batch.Delete(key(noteTable, n.Kind, n.Key), nil)
	}
	return w.batch.Set(key(noteTable, n.Kind, n.Key), []byte(n.Value), nil)
}

// addChange puts a change in the trail, unless its id is there already.
func (w *writer) addChange(place store.Place, c store.Change) error {
	known, err := w.has(changeIDKey(c.ID))
	if err != nil || known {
		return err
	}
	if err := w.batch.Set(changeIDKey(c.ID), nil, nil); err != nil {
		return err
	}
	return w.batch.Set(placeKey(place), encodeChange(c), nil)
}

// dropChanges deletes the trail up to and including a revision.
func (w *writer) dropChanges(revision uint64) error {
	if revision == 0 {
		return nil
	}
	return snapshot{ctx: context.Background(), reader: w.db}.Changes(store.Place{}, func(c store.Change) error {
		if c.Revision > revision {
			return store.ErrStop
		}
		if err := w.batch.Delete(changeIDKey(c.ID), nil); err != nil {
			return err
		}
		return w.batch.Delete(placeKey(c.Place), nil)
	})
}

// count adds to the number of history edges under each label.
func (w *writer) count(changes map[string]int64) error {
	for label, change := range changes {
		key := key(countTable, label)
		count, err := readNumber(w.reader, key)
		if err != nil {
			return err
		}
		count += change
		if count == 0 {
			err = w.batch.Delete(key, nil)
		} else {
			err = w.batch.Set(key, number(count), nil)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
