package pip

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

const (
	// maxPruneInterval makes a pass over the whole history a rare thing.
	maxPruneInterval = time.Hour
	// pruneStep bounds one read and one commit.
	pruneStep = 2048
)

func (g *Graph) enforceRetention() {
	interval := min(maxPruneInterval, max(g.options.Retention/10, 100*time.Millisecond))
	// The first pass comes soon, as a pod may not live for an hour.
	for wait := min(interval, time.Minute); g.pause(wait, nil); wait = interval {
		pruned, err := g.prune(g.lifetime, time.Now().Add(-g.options.Retention))
		if err != nil && g.lifetime.Err() == nil {
			g.log.Error("pruning history failed", "error", err)
		} else if pruned > 0 {
			g.log.Info("pruned old history that the policy does not read", "edges", pruned)
		}
	}
}

func (g *Graph) prune(ctx context.Context, before time.Time) (pruned int, err error) {
	var labels map[string]int64
	err = g.store.Read(ctx, func(s store.Snapshot) (err error) {
		labels, err = s.Labels()
		return err
	})
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		for after, more := (store.Relationship{}), true; more && err == nil && g.prunable(label); {
			var old []store.Relationship
			if old, after, more, err = g.findOld(ctx, label, after, before); err == nil && len(old) > 0 {
				var gone int
				gone, err = g.forget(ctx, &store.Prune{Edges: old, Before: before})
				pruned += gone
			}
		}
	}
	return pruned, err
}

// prunable is false for every label until there is a policy to say which it reads, and for one that any policy
// on this store has read. A wall's edges go only by erasure: its name may come back.
func (g *Graph) prunable(label string) bool {
	kind, _, _ := schema.SplitHistoryLabel(label)
	view := g.view.Load()
	return view.Setup.Policy != nil && !view.InMemory.Has(label) && !graph.Reads(view.NoteKeys(store.NoteRead)).Has(label) && schema.TakesAction(kind)
}

// findOld reads one step of a label's history.
func (g *Graph) findOld(ctx context.Context, label string, after store.Relationship, before time.Time) (old []store.Relationship, last store.Relationship, more bool, err error) {
	read := 0
	err = g.store.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter{Label: label}, after, func(r store.Record) error {
			if last = r.Relationship; r.At.Before(before) {
				old = append(old, r.Relationship)
			}
			if read++; read == pruneStep {
				return store.ErrStop
			}
			return nil
		})
	})
	return old, last, read == pruneStep, err
}

// forget leaves the last word to the store, which checks each edge's age and label again as it deletes.
func (g *Graph) forget(ctx context.Context, old *store.Prune) (int, error) {
	j := &job{edges: maxGroupEdges, apply: func(t *transaction) error {
		t.rest.Prune, t.Era = old, t.era+1
		return nil
	}}
	if _, err := g.submit(ctx, j); err != nil {
		return 0, err
	}
	return j.result.Erased, nil
}
