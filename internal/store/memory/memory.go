// Package memory is a store that ends with the process: for scenarios, tests and trials.
package memory

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// Store implements store.Store.
type Store struct {
	writing sync.Mutex // held for the whole of an Update
	mu      sync.Mutex // guards state
	state   snapshot
}

type snapshot struct {
	position      store.Position
	relationships map[store.Edge]bool
	history       map[store.Edge]time.Time
}

// New returns an empty store.
func New() *Store {
	return &Store{state: snapshot{relationships: map[store.Edge]bool{}, history: map[store.Edge]time.Time{}}}
}

// Update implements store.Store.
func (s *Store) Update(ctx context.Context, at store.Position, build func(store.Log) (store.Batch, error)) (store.Result, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	missed, err := s.Since(ctx, at)
	if err != nil {
		return store.Result{}, err
	}
	batch, err := build(missed)
	if err != nil {
		return store.Result{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state.apply(batch), nil
}

func (s *snapshot) apply(batch store.Batch) store.Result {
	for _, e := range batch.Remove {
		delete(s.relationships, e)
	}
	for _, e := range batch.Add {
		s.relationships[e] = true
	}
	for _, r := range batch.Record {
		if first, found := s.history[r.Edge]; !found || r.At.Before(first) {
			s.history[r.Edge] = time.UnixMicro(r.At.UnixMicro()).UTC()
		}
	}
	before := len(s.history)
	for _, f := range batch.Erase {
		if f.Exact() {
			delete(s.history, store.Edge(f))
		} else {
			maps.DeleteFunc(s.history, func(e store.Edge, _ time.Time) bool { return f.Matches(e) })
		}
	}
	s.position = s.position.Next()
	return store.Result{Position: s.position, Erased: before - len(s.history)}
}

// Since implements store.Store. With one user, there is no log to keep.
func (s *Store) Since(_ context.Context, at store.Position) (store.Log, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if at != s.state.position {
		return store.Log{}, store.ErrLostTrack
	}
	return store.Log{End: at}, nil
}

// Read implements store.Store. It copies the whole store.
func (s *Store) Read(_ context.Context, read func(store.Snapshot) error) error {
	s.mu.Lock()
	copied := &snapshot{s.state.position, maps.Clone(s.state.relationships), maps.Clone(s.state.history)}
	s.mu.Unlock()
	return read(copied)
}

// Hints implements store.Store.
func (s *Store) Hints() <-chan struct{} { return nil }

// Close implements store.Store.
func (s *Store) Close() error { return nil }

func (s *snapshot) Position() store.Position { return s.position }

func (s *snapshot) Relationships(visit func(store.Edge) error) error {
	for _, e := range slices.SortedFunc(maps.Keys(s.relationships), store.Edge.Compare) {
		if err := visit(e); err != nil {
			return store.Stopped(err)
		}
	}
	return nil
}

func (s *snapshot) History(filter store.Filter, after store.Edge, visit func(store.Record) error) error {
	var selected []store.Record
	for e, at := range s.history {
		if filter.Matches(e) && e.Compare(after) > 0 {
			selected = append(selected, store.Record{Edge: e, At: at})
		}
	}
	for _, r := range store.Earliest(selected) {
		if err := visit(r); err != nil {
			return store.Stopped(err)
		}
	}
	return nil
}

func (s *snapshot) Labels() (map[string]int64, error) {
	counts := map[string]int64{}
	for e := range s.history {
		counts[e.Label]++
	}
	return counts, nil
}
