package pip

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

const (
	// memoryStep edges take some tens of milliseconds, after which other writers get a turn.
	memoryStep = 16384
	// readsInterval spaces the checks that the store still knows what the policy reads.
	readsInterval = 500 * time.Millisecond
)

func union(a, b graph.Reads) graph.Reads {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// alter changes memory alone.
func (g *Graph) alter(ctx context.Context, change func(*transaction) error) error {
	return g.withWriter(ctx, func() error {
		t := begin(g.view.Load().Draft())
		if err := change(t); err != nil {
			return err
		}
		return g.publish(t)
	})
}

// loadHistory brings some labels' history into memory, and keeps it up to date from then on.
// Decisions and commits go on meanwhile. The caller holds reconfiguring.
func (g *Graph) loadHistory(ctx context.Context, labels graph.Reads) error {
	if len(labels) == 0 {
		return nil
	}
	if err := g.declareReads(ctx, labels); err != nil {
		return err
	}
	// From here on the log brings every change to these labels. What it erases must not come back from the snapshot.
	var erased selection
	var resyncs uint64
	err := g.alter(ctx, func(t *transaction) error {
		t.InMemory, g.erasedInLoad, resyncs = union(t.InMemory, labels), &erased, g.health.resyncs.Load()
		return nil
	})
	if err != nil {
		return err
	}
	defer g.withWriter(g.lifetime, func() error { g.erasedInLoad = nil; return nil }) //nolint:errcheck // fails only once the graph is closed

	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	load := func(t *transaction, e store.Relationship) error {
		// A resync has loaded everything, and perhaps from another past.
		if erased.has(e) || g.health.resyncs.Load() != resyncs {
			return nil
		}
		return t.applyHistory(e, graph.Stored)
	}
	if g.view.Load().Setup.Policy == nil { // no decision can be waiting, and one draft is faster than many
		err = g.alter(ctx, func(t *transaction) error {
			return g.store.Read(ctx, func(s store.Snapshot) error {
				return readHistory(s, labels, func(e store.Relationship) error { return load(t, e) })
			})
		})
	} else {
		steps := stepper{g: g, ctx: ctx, do: load}
		err = g.store.Read(ctx, func(s store.Snapshot) error { return cmp.Or(readHistory(s, labels, steps.add), steps.end()) })
	}
	if err != nil || g.shared == nil {
		return err
	}
	// That snapshot may be ahead of the rest of memory. Replaying the log past it makes one state of the two.
	return g.catchUp(ctx)
}

// declareReads tells the store that labels are read, so that all sidecars send their history through the log, and none prunes it.
func (g *Graph) declareReads(ctx context.Context, labels graph.Reads) error {
	if len(undeclared(g.view.Load(), labels)) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	_, err := g.submit(ctx, &job{apply: func(t *transaction) error {
		return each(undeclared(&t.View, labels), func(label string) error {
			return t.note(store.Note{Kind: store.NoteRead, Key: label, Value: "{}"})
		})
	}})
	return err
}

func undeclared(v *graph.View, labels graph.Reads) graph.Reads {
	return slices.DeleteFunc(slices.Clone(labels), func(label string) bool { return v.Note(store.NoteRead, label) != "" })
}

// shedHistory takes out of memory the history that the policy does not read. The caller holds reconfiguring.
func (g *Graph) shedHistory() {
	if view := g.view.Load(); slices.Equal(view.InMemory, view.Setup.Reads) {
		return
	}
	// It can fail only once the graph is closed.
	err := g.alter(g.lifetime, func(t *transaction) error {
		t.InMemory = t.Setup.Reads
		return nil
	})
	view := g.view.Load()
	steps := stepper{g: g, ctx: g.lifetime, do: func(t *transaction, e store.Relationship) error {
		key, _ := t.Labels.Find(e.Label)
		_, err := t.Put(e.From, key, e.To, graph.Stored, 0)
		return err
	}}
	for e := range view.Edges() {
		if err == nil && e.Key.IsHistory() && !view.InMemory.Has(view.Labels.Name(e.Key)) {
			err = steps.add(view.Spell(e))
		}
	}
	_ = steps.end()
}

// A stepper changes memory for any number of edges, a step at a time.
type stepper struct {
	g       *Graph
	ctx     context.Context
	do      func(*transaction, store.Relationship) error
	pending []store.Relationship
}

func (s *stepper) add(e store.Relationship) error {
	if s.pending = append(s.pending, e); len(s.pending) < memoryStep {
		return nil
	}
	return s.end()
}

func (s *stepper) end() error {
	step := s.pending
	if s.pending = step[:0]; len(step) == 0 {
		return nil
	}
	return s.g.alter(s.ctx, func(t *transaction) error {
		return each(step, func(e store.Relationship) error { return s.do(t, e) })
	})
}

func forgottenIn(entries []store.Entry) (labels graph.Reads) {
	for i := range entries {
		for _, n := range entries[i].Notes {
			if n.Kind == store.NoteRead && n.Value == "" {
				labels = append(labels, n.Key)
			}
		}
	}
	return labels
}

// noteForgotten has keepReads load the labels again, even if another sidecar is quicker to declare them:
// until then, their history could go past the log. The caller is the writer, and has published the loss.
func (g *Graph) noteForgotten(labels graph.Reads) {
	if len(labels) == 0 {
		return
	}
	if earlier := g.forgotten.Load(); earlier != nil {
		labels = union(*earlier, labels)
	}
	g.forgotten.Store(&labels)
}

// keepReads finishes a load that failed, and declares again what a restore or an erasure has made the store forget.
func (g *Graph) keepReads() {
	var owed graph.Reads // declared, perhaps, but not loaded since
	for g.pause(readsInterval, nil) {
		if labels := g.forgotten.Swap(nil); labels != nil {
			owed = union(owed, *labels)
		}
		view := g.view.Load()
		if owed = union(owed, undeclared(view, view.Setup.Reads)); len(owed) == 0 && !view.Unloaded || !g.reconfiguring.TryLock() {
			continue
		}
		// The store's failure is logged where it is met, and the next round tries again.
		if g.restoreReads(owed) == nil {
			owed = nil
		}
		g.reconfiguring.Unlock()
	}
}

func (g *Graph) restoreReads(owed graph.Reads) error {
	view := g.view.Load()
	labels := slices.DeleteFunc(slices.Clone(view.Setup.Reads), func(label string) bool { return !view.Unloaded && !slices.Contains(owed, label) })
	if err := g.loadHistory(g.lifetime, labels); err != nil || !view.Unloaded {
		return err
	}
	if err := g.flush(g.lifetime); err != nil {
		return err
	}
	g.log.Info("the history that the policy reads is loaded")
	return g.alter(g.lifetime, func(t *transaction) error {
		t.Unloaded = false
		return nil
	})
}
