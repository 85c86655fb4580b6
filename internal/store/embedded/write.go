package embedded

import (
	"context"
	"errors"

	"github.com/cockroachdb/pebble/v2"

	"github.com/rppm/rppm/internal/store"
)

// A writer turns a store.Batch into a Pebble batch.
type writer struct {
	db     *pebble.DB
	batch  *pebble.Batch
	reader pebble.Reader // sees the batch too, if anything needs to
	erased int
}

func newWriter(db *pebble.DB, erases bool) *writer {
	if erases {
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
	for _, e := range batch.Add {
		if err := w.batch.Set(edgeKey(relationshipTable, e), nil, nil); err != nil {
			return err
		}
	}
	if err := w.record(batch.Record); err != nil {
		return err
	}
	for _, filter := range batch.Erase {
		if err := w.erase(filter); err != nil {
			return err
		}
	}
	return errors.Join(w.batch.Set(revisionKey, number(int64(next.Revision)), nil), w.batch.Set(tokenKey, number(int64(next.Token)), nil))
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
		key, at := edgeKey(historyTable, r.Edge), r.At.UnixMicro()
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

func (w *writer) erase(filter store.Filter) error {
	removed := map[string]int64{}
	err := snapshot{ctx: context.Background(), reader: w.reader}.History(filter, store.Edge{}, func(r store.Record) error {
		removed[r.Label]--
		w.erased++
		return w.batch.Delete(edgeKey(historyTable, r.Edge), nil)
	})
	if err != nil {
		return err
	}
	return w.count(removed)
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
