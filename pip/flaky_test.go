package pip_test

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
)

// flaky is a store that asks the test before each call, and before each part of a read, whether that fails.
type flaky struct {
	store.Store
	fault atomic.Pointer[func() error]
}

func (f *flaky) inject(fault func() error) { f.fault.Store(&fault) }

func (f *flaky) mend() { f.fault.Store(nil) }

func (f *flaky) ask() error {
	if fault := f.fault.Load(); fault != nil {
		return (*fault)()
	}
	return nil
}

func (f *flaky) unlessFaulty(do func() error) error {
	if err := f.ask(); err != nil {
		return err
	}
	return do()
}

// Commit asks a second time once the batch is written. A failure then leaves the commit in doubt.
func (f *flaky) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	if err := f.ask(); err != nil {
		return store.Result{}, err
	}
	result, err := f.Store.Commit(ctx, at, batch)
	if err == nil && f.ask() != nil {
		return store.Result{}, store.ErrInDoubt
	}
	return result, err
}

func (f *flaky) Read(ctx context.Context, read func(store.Snapshot) error) error {
	return f.unlessFaulty(func() error {
		return f.Store.Read(ctx, func(s store.Snapshot) error { return read(flakySnapshot{s, f}) })
	})
}

type flakySnapshot struct {
	store.Snapshot
	disk *flaky
}

func (s flakySnapshot) Edges(visit func(store.Edge) error) error {
	return s.disk.unlessFaulty(func() error { return s.Snapshot.Edges(visit) })
}

func (s flakySnapshot) History(f store.Filter, after store.Relationship, visit func(store.Record) error) error {
	return s.disk.unlessFaulty(func() error { return s.Snapshot.History(f, after, visit) })
}

func (s flakySnapshot) Labels() (map[string]int64, error) {
	if err := s.disk.ask(); err != nil {
		return nil, err
	}
	return s.Snapshot.Labels()
}

func (s flakySnapshot) Notes(visit func(store.Note) error) error {
	return s.disk.unlessFaulty(func() error { return s.Snapshot.Notes(visit) })
}

func (s flakySnapshot) Changes(from store.Place, visit func(store.Change) error) error {
	return s.disk.unlessFaulty(func() error { return s.Snapshot.Changes(from, visit) })
}

// logged is a store in memory with a log, whose commits pass over those that touched nothing they read.
type logged struct {
	store.Store
	mu      sync.Mutex
	entries []store.Entry
}

func (l *logged) since(at store.Position) []store.Entry {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.entries[at.Revision:])
}

func (l *logged) blankLast() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries[len(l.entries)-1].Batch = store.Batch{}
}

func (l *logged) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	missed, basis := slices.Clone(l.entries[at.Revision:]), batch.Basis.Topics()
	for _, entry := range missed {
		if basis == nil || slices.ContainsFunc(entry.Touches(), func(t store.Topic) bool { return slices.Contains(basis, t) }) {
			return store.Result{}, store.ErrBehind
		}
		at = entry.Position
	}
	result, err := l.Store.Commit(ctx, at, batch)
	result.Missed = missed
	l.entries = append(l.entries, store.Entry{Position: result.Position, Batch: batch})
	return result, err
}

// flakyShared is a flaky store that a graph takes for shared. It gives no hints.
type flakyShared struct {
	*flaky
	log *logged
}

func newFlakyShared() flakyShared {
	log := &logged{Store: memory.New()}
	return flakyShared{&flaky{Store: log}, log}
}

func (f flakyShared) Hints() <-chan struct{} { return nil }

func (f flakyShared) Since(_ context.Context, at store.Position) (store.Log, error) {
	if err := f.ask(); err != nil {
		return store.Log{}, err
	}
	return store.Log{Entries: f.log.since(at)}, nil
}

// Audit leaves every label to a commit.
func (f flakyShared) Audit(_ context.Context, at store.Position, records []store.Record) (read []string, err error) {
	if len(f.log.since(at)) > 0 {
		return nil, store.ErrBehind
	}
	for _, r := range records {
		read = append(read, r.Label)
	}
	return read, f.ask()
}
