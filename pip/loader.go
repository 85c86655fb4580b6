package pip

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

const (
	// memoryStep edges take some tens of milliseconds, after which other writers get a turn.
	memoryStep = 16384
	// repairInterval spaces the checks that the store still knows what the policy reads.
	repairInterval = 500 * time.Millisecond
)

// A loader puts a policy in force, and keeps in memory just the history that the policy reads.
//
// Before it loads a label, it declares to the store that the label is read. From then on
// every sidecar sends that label's history through the log, and none prunes it.
type loader struct {
	lifetime  context.Context
	log       *slog.Logger
	store     store.Store
	health    *health
	backlog   *backlog
	replica   *replica
	follower  *follower
	committer *committer
	flusher   *flusher

	// mu guards these parts of the view against change: Setup, InMemory, Unloaded, and the files' edges.
	mu sync.Mutex
}

func union(a, b graph.Reads) graph.Reads {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// loadHistory brings some labels' history into memory, where commits keep it up to date from then on.
// Decisions and commits go on meanwhile. The caller has mu.
func (l *loader) loadHistory(ctx context.Context, labels graph.Reads) error {
	if len(labels) == 0 {
		return nil
	}
	if err := l.declare(ctx, labels); err != nil {
		return err
	}

	// From here on, each commit to these labels reaches memory. The snapshot that is read next gives all the earlier ones.
	var erased selection
	var resyncs uint64
	err := l.replica.alter(ctx, func(t *transaction) error {
		t.InMemory = union(t.InMemory, labels)
		l.replica.erasedInLoad = &erased
		resyncs = l.health.resyncs.Load()
		return nil
	})
	if err != nil {
		return err
	}
	defer l.replica.whileOpen(func() { l.replica.erasedInLoad = nil })

	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	err = l.readSnapshot(ctx, labels, func(t *transaction, r store.Relationship) error {
		if erased.has(r) {
			return nil // since the snapshot was taken
		}
		if l.health.resyncs.Load() != resyncs {
			return nil // a resync has loaded everything, and perhaps from a store with another past
		}
		return t.putHistory(r)
	})
	if err != nil || !l.health.shared {
		return err
	}
	// The snapshot may be ahead of the rest of memory. Following the log past it makes one state of the two.
	return l.follower.catchUp(ctx)
}

// readSnapshot calls load, under the replica's lock, for each edge that the store has of some history labels.
func (l *loader) readSnapshot(ctx context.Context, labels graph.Reads, load func(*transaction, store.Relationship) error) error {
	if l.replica.latest().Setup.Policy == nil {
		// No decision can be waiting for the lock yet, and one draft is faster than many.
		return l.replica.alter(ctx, func(t *transaction) error {
			return l.store.Read(ctx, func(s store.Snapshot) error {
				return readHistory(s, labels, func(r store.Relationship) error { return load(t, r) })
			})
		})
	}
	steps := stepper{ctx: ctx, replica: l.replica, do: load}
	return l.store.Read(ctx, func(s store.Snapshot) error {
		if err := readHistory(s, labels, steps.add); err != nil {
			return err
		}
		return steps.flush()
	})
}

// declare puts labels on the store's list of those that a policy reads.
func (l *loader) declare(ctx context.Context, labels graph.Reads) error {
	if len(undeclared(l.replica.latest(), labels)) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	apply := func(t *transaction) error {
		return each(undeclared(&t.View, labels), func(label string) error {
			return t.writeNote(store.Note{Kind: store.NoteRead, Key: label, Value: "{}"})
		})
	}
	_, err := l.committer.submit(ctx, &job{apply: apply})
	return err
}

// undeclared returns those of the labels that are not on the store's list.
func undeclared(v *graph.View, labels graph.Reads) graph.Reads {
	return slices.DeleteFunc(slices.Clone(labels), func(label string) bool { return v.Note(store.NoteRead, label) != "" })
}

// unloadUnread takes out of memory the history that the policy does not read. It fails only once the graph is closed.
// The caller has mu.
func (l *loader) unloadUnread() error {
	if view := l.replica.latest(); slices.Equal(view.InMemory, view.Setup.Reads) {
		return nil
	}
	err := l.replica.alter(l.lifetime, func(t *transaction) error {
		t.InMemory = t.Setup.Reads
		return nil
	})
	if err != nil {
		return err
	}
	// No commit adds to those labels any more, so this view has all that is to go.
	view := l.replica.latest()
	unload := func(t *transaction, r store.Relationship) error { return t.setHistory(r, 0) }
	steps := stepper{ctx: l.lifetime, replica: l.replica, do: unload}
	for e := range view.Edges() {
		if !e.Key.IsHistory() || view.InMemory.Has(view.Labels.Name(e.Key)) {
			continue
		}
		if err := steps.add(view.Spell(e)); err != nil {
			return err
		}
	}
	return steps.flush()
}

// run finishes a load that failed, and loads again the labels that a restore or an erasure took off the store's list.
func (l *loader) run() {
	var lost graph.Reads // off the list at some time since they were loaded
	for pause(l.lifetime, repairInterval, nil) {
		if labels := l.replica.lostReads.Swap(nil); labels != nil {
			lost = union(lost, *labels)
		}
		view := l.replica.latest()
		lost = union(lost, undeclared(view, view.Setup.Reads))
		if len(lost) == 0 && !view.Unloaded {
			continue
		}
		if !l.mu.TryLock() {
			continue // a reload is under way
		}
		err := l.repair(lost)
		l.mu.Unlock()
		// A failure of the store is logged where it is met, and the next round tries again.
		if err == nil {
			lost = nil
		}
	}
}

// repair loads those of the lost labels that the policy reads, or all that it reads if a load has failed. The caller has mu.
func (l *loader) repair(lost graph.Reads) error {
	view := l.replica.latest()
	if !view.Unloaded {
		needed := slices.DeleteFunc(slices.Clone(view.Setup.Reads), func(label string) bool { return !slices.Contains(lost, label) })
		return l.loadHistory(l.lifetime, needed)
	}
	if err := l.loadHistory(l.lifetime, view.Setup.Reads); err != nil {
		return err
	}
	// The old policy may have left history in the backlog that this one reads.
	if err := l.flusher.flush(l.lifetime); err != nil {
		return err
	}
	l.log.Info("the history that the policy reads is loaded")
	return l.replica.alter(l.lifetime, func(t *transaction) error {
		t.Unloaded = false
		return nil
	})
}

// A stepper changes memory for any number of history edges, and frees the replica's lock after each memoryStep of them.
type stepper struct {
	ctx     context.Context
	replica *replica
	do      func(*transaction, store.Relationship) error
	pending []store.Relationship
}

func (s *stepper) add(r store.Relationship) error {
	s.pending = append(s.pending, r)
	if len(s.pending) < memoryStep {
		return nil
	}
	return s.flush()
}

func (s *stepper) flush() error {
	if len(s.pending) == 0 {
		return nil
	}
	err := s.replica.alter(s.ctx, func(t *transaction) error {
		return each(s.pending, func(r store.Relationship) error { return s.do(t, r) })
	})
	s.pending = s.pending[:0]
	return err
}
