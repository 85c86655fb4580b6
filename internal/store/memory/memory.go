// Package memory is a store that ends with the process: for scenarios, tests and trials.
package memory

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// Store implements store.Store.
type Store struct {
	mu      sync.Mutex // guards all the rest
	state   snapshot
	changed map[uint64]bool // the ids in the trail
}

type snapshot struct {
	position      store.Position
	relationships map[store.Relationship]store.Terms
	history       map[store.Relationship]time.Time
	notes         map[[2]string]string
	trail         []store.Change
}

// New returns an empty store.
func New() *Store {
	return &Store{
		state:   snapshot{relationships: map[store.Relationship]store.Terms{}, history: map[store.Relationship]time.Time{}, notes: map[[2]string]string{}},
		changed: map[uint64]bool{},
	}
}

// Commit implements store.Store.
func (s *Store) Commit(_ context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := &s.state
	if at != state.position {
		return store.Result{}, store.ErrLostTrack
	}
	state.position = at.Next()
	for _, r := range batch.Remove {
		delete(state.relationships, r)
	}
	for _, e := range batch.Add {
		state.relationships[e.Relationship] = e.Terms
	}
	erased := state.changeHistory(batch)
	for _, n := range batch.Notes {
		if n.Value == "" {
			delete(state.notes, [2]string{n.Kind, n.Key})
		} else {
			state.notes[[2]string{n.Kind, n.Key}] = n.Value
		}
	}
	s.changeTrail(batch)
	return store.Result{Position: state.position, Erased: erased}, nil
}

func (s *Store) changeTrail(batch store.Batch) {
	state := &s.state
	for i, c := range batch.Changes {
		if s.changed[c.ID] {
			continue
		}
		c.Place = store.Place{Revision: state.position.Revision, Index: i}
		c.At = toMicrosecond(c.At)
		state.trail = append(state.trail, c)
		s.changed[c.ID] = true
	}
	for len(state.trail) > 0 && state.trail[0].Revision <= batch.DropChanges {
		delete(s.changed, state.trail[0].ID)
		state.trail = state.trail[1:]
	}
}

func toMicrosecond(t time.Time) time.Time { return time.UnixMicro(t.UnixMicro()).UTC() }

func (s *snapshot) changeHistory(batch store.Batch) (erased int) {
	for _, r := range batch.Record {
		if first, found := s.history[r.Relationship]; !found || r.At.Before(first) {
			s.history[r.Relationship] = toMicrosecond(r.At)
		}
	}
	before := len(s.history)
	for _, r := range batch.Erase {
		delete(s.history, r)
	}
	if prune := batch.Prune; prune != nil {
		for _, r := range prune.Edges {
			if s.history[r].Before(prune.Before) && !s.isRead(r.Label) && !s.isRead(schema.Wildcard(r.Label)) {
				delete(s.history, r)
			}
		}
	}
	return before - len(s.history)
}

func (s *snapshot) isRead(label string) bool { return s.notes[[2]string{store.NoteRead, label}] != "" }

// Read implements store.Store. It copies the whole store.
func (s *Store) Read(_ context.Context, read func(store.Snapshot) error) error {
	s.mu.Lock()
	copied := s.state
	copied.relationships = maps.Clone(copied.relationships)
	copied.history = maps.Clone(copied.history)
	copied.notes = maps.Clone(copied.notes)
	s.mu.Unlock()
	return read(&copied)
}

// Close implements store.Store.
func (s *Store) Close() error { return nil }

func (s *snapshot) Position() store.Position { return s.position }

func visitAll[T any](all []T, visit func(T) error) error {
	for _, item := range all {
		if err := visit(item); err != nil {
			return store.Stopped(err)
		}
	}
	return nil
}

func (s *snapshot) Edges(visit func(store.Edge) error) error {
	return visitAll(slices.SortedFunc(maps.Keys(s.relationships), store.Relationship.Compare), func(e store.Relationship) error {
		return visit(store.Edge{Relationship: e, Terms: s.relationships[e]})
	})
}

func (s *snapshot) History(filter store.Filter, after store.Relationship, visit func(store.Record) error) error {
	var selected []store.Record
	for e, at := range s.history {
		if filter.Matches(e) && e.Compare(after) > 0 {
			selected = append(selected, store.Record{Relationship: e, At: at})
		}
	}
	return visitAll(store.Earliest(selected), visit)
}

func (s *snapshot) Labels() (map[string]int64, error) {
	counts := map[string]int64{}
	for e := range s.history {
		counts[e.Label]++
	}
	return counts, nil
}

func (s *snapshot) Notes(visit func(store.Note) error) error {
	keys := slices.SortedFunc(maps.Keys(s.notes), func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	return visitAll(keys, func(key [2]string) error { return visit(store.Note{Kind: key[0], Key: key[1], Value: s.notes[key]}) })
}

func (s *snapshot) Changes(from store.Place, visit func(store.Change) error) error {
	first, _ := slices.BinarySearchFunc(s.trail, from, func(c store.Change, p store.Place) int { return c.Compare(p) })
	return visitAll(s.trail[first:], visit)
}
