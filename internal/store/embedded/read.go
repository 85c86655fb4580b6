package embedded

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2"

	"github.com/rppm/rppm/internal/store"
)

// snapshot implements store.Snapshot.
type snapshot struct {
	ctx      context.Context
	reader   pebble.Reader
	position store.Position
}

func (s snapshot) Position() store.Position { return s.position }

// scan visits the keys that start with prefix and are not below first.
func (s snapshot) scan(prefix, first []byte, visit func(key, value []byte) error) error {
	// 0xff is in no UTF-8 text.
	keys, err := s.reader.NewIter(&pebble.IterOptions{LowerBound: prefix, UpperBound: append(bytes.Clone(prefix), 0xff)})
	if err != nil {
		return err
	}
	for more := keys.SeekGE(first); more && err == nil; more = keys.Next() {
		if err = s.ctx.Err(); err == nil {
			err = visit(keys.Key(), keys.Value())
		}
	}
	return errors.Join(err, keys.Close())
}

func (s snapshot) Edges(visit func(store.Edge) error) error {
	return store.Stopped(s.scan(key(relationshipTable), nil, func(key, value []byte) error {
		e, keyErr := edgeOf(key)
		terms, valueErr := decodeTerms(value)
		if err := errors.Join(keyErr, valueErr); err != nil {
			return err
		}
		return visit(store.Edge{Relationship: e, Terms: terms})
	}))
}

func (s snapshot) Notes(visit func(store.Note) error) error {
	return store.Stopped(s.scan(key(noteTable), nil, func(key, value []byte) error {
		kind, name, _ := strings.Cut(string(key[1:]), separator)
		return visit(store.Note{Kind: kind, Key: name, Value: string(value)})
	}))
}

func (s snapshot) Changes(from store.Place, visit func(store.Change) error) error {
	return store.Stopped(s.scan(key(trailTable), placeKey(from), func(key, value []byte) error {
		c, err := decodeChange(key, value)
		if err != nil {
			return err
		}
		return visit(c)
	}))
}

func (s snapshot) History(filter store.Filter, after store.Relationship, visit func(store.Record) error) error {
	labels, err := filter.Labels(s.Labels)
	for i := 0; i < len(labels) && err == nil; i++ {
		prefix := key(historyTable, labels[i], "")
		if filter.From != "" {
			prefix = key(historyTable, labels[i], filter.From, filter.To)
		}
		err = s.scan(prefix, append(edgeKey(historyTable, after), 0), func(key, value []byte) error {
			e, keyErr := edgeOf(key)
			micros, valueErr := numberOf(value)
			if err := errors.Join(keyErr, valueErr); err != nil || !filter.Matches(e) {
				return err
			}
			return visit(store.Record{Relationship: e, At: time.UnixMicro(micros).UTC()})
		})
	}
	return store.Stopped(err)
}

func (s snapshot) Labels() (map[string]int64, error) {
	counts := map[string]int64{}
	return counts, s.scan(key(countTable), nil, func(key, value []byte) (err error) {
		counts[string(key[1:])], err = numberOf(value)
		return err
	})
}

// countHistory is Labels the slow way.
func (s snapshot) countHistory() (map[string]int64, error) {
	counts, current := map[string]int64{}, ""
	return counts, s.scan(key(historyTable), nil, func(key, _ []byte) error {
		if label, _, _ := bytes.Cut(key[1:], []byte(separator)); current != string(label) {
			current = string(label)
		}
		counts[current]++
		return nil
	})
}
