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

func (w *writer) write(next store.Position, batch store.Batch) error {
	for _, e := range batch.Remove {
		if err := w.batch.Delete(edgeKey(relationshipTable, e), nil); err != nil {
			return err
		}
	}
	for _, r := range batch.Add {
		if err := w.batch.Set(edgeKey(relationshipTable, r.Relationship), encodeTerms(r.Terms), nil); err != nil {
			return err
		}
	}
	if err := w.record(batch.Record); err != nil {
		return err
	}
	return errors.Join(w.erase(batch.Erase, math.MaxInt64), w.prune(batch.Prune), w.note(batch.Notes), w.trail(next.Revision, batch),
		w.batch.Set(revisionKey, number(int64(next.Revision)), nil), w.batch.Set(tokenKey, number(int64(next.Token)), nil))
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
		if existing.SeekPrefixGE(key) {
			first, err := numberOf(existing.Value())
			if err != nil {
				return err
			}
			if first <= at {
				continue
			}
		} else if err := existing.Error(); err != nil {
			return err
		} else {
			added[r.Label]++
		}
		if err := w.batch.Set(key, number(at), nil); err != nil {
			return err
		}
	}
	return w.count(added)
}

// erase deletes those of the edges whose time is below before.
func (w *writer) erase(edges []store.Relationship, before int64) error {
	removed := map[string]int64{}
	for _, e := range edges {
		key := edgeKey(historyTable, e)
		if found, err := w.has(key); err != nil {
			return err
		} else if !found {
			continue
		}
		first, err := readNumber(w.reader, key)
		if err == nil && first < before {
			removed[e.Label]--
			w.erased++
			err = w.batch.Delete(key, nil)
		}
		if err != nil {
			return err
		}
	}
	return w.count(removed)
}

func (w *writer) has(key []byte) (bool, error) {
	_, closer, err := w.reader.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, closer.Close()
}

func (w *writer) prune(prune *store.Prune) error {
	if prune == nil {
		return nil
	}
	var unread []store.Relationship
	for _, e := range prune.Edges {
		read, labelErr := w.has(key(noteTable, store.NoteRead, e.Label))
		kindRead, kindErr := w.has(key(noteTable, store.NoteRead, schema.Wildcard(e.Label)))
		if err := errors.Join(labelErr, kindErr); err != nil {
			return err
		} else if !read && !kindRead {
			unread = append(unread, e)
		}
	}
	return w.erase(unread, prune.Before.UnixMicro())
}

func (w *writer) note(notes []store.Note) (err error) {
	for i := 0; i < len(notes) && err == nil; i++ {
		if n := notes[i]; n.Value == "" {
			err = w.batch.Delete(key(noteTable, n.Kind, n.Key), nil)
		} else {
			err = w.batch.Set(key(noteTable, n.Kind, n.Key), []byte(n.Value), nil)
		}
	}
	return err
}

func (w *writer) trail(revision uint64, batch store.Batch) error {
	for i, c := range batch.Changes {
		known, err := w.has(changeIDKey(c.ID))
		if err == nil && !known {
			err = errors.Join(w.batch.Set(changeIDKey(c.ID), nil, nil), w.batch.Set(placeKey(store.Place{Revision: revision, Index: i}), encodeChange(c), nil))
		}
		if err != nil {
			return err
		}
	}
	if batch.DropChanges == 0 {
		return nil
	}
	return snapshot{ctx: context.Background(), reader: w.db}.Changes(store.Place{}, func(c store.Change) error {
		if c.Revision > batch.DropChanges {
			return store.ErrStop
		}
		return errors.Join(w.batch.Delete(changeIDKey(c.ID), nil), w.batch.Delete(placeKey(c.Place), nil))
	})
}

func (w *writer) count(changes map[string]int64) error {
	for label, change := range changes {
		key := key(countTable, label)
		count, err := readNumber(w.reader, key)
		if err != nil {
			return err
		}
		if count += change; count == 0 {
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
