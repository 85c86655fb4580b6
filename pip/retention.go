package pip

import (
	"context"
	"maps"
	"slices"
	"time"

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
		for after, more := (store.Edge{}), true; more && err == nil && g.prunable(label); {
			var old []store.Edge
			if old, after, more, err = g.findOld(ctx, label, after, before); err == nil && len(old) > 0 {
				err = g.forget(ctx, label, old)
				pruned += len(old)
			}
		}
	}
	return pruned, err
}

// prunable is false for every label until there is a policy to say which it reads.
// A wall's edges go only by erasure: its name may come back, or live on in another replica.
func (g *Graph) prunable(label string) bool {
	kind, _, _ := schema.SplitHistoryLabel(label)
	setup := g.view.Load().Setup
	return setup.Policy != nil && !setup.Reads.Has(label) && (kind == schema.Allowed || kind == schema.Denied)
}

// findOld reads one step of a label's history.
func (g *Graph) findOld(ctx context.Context, label string, after store.Edge, before time.Time) (old []store.Edge, last store.Edge, more bool, err error) {
	read := 0
	err = g.store.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter{Label: label}, after, func(r store.Record) error {
			if last = r.Edge; r.At.Before(before) {
				old = append(old, r.Edge)
			}
			if read++; read == pruneStep {
				return store.ErrStop
			}
			return nil
		})
	})
	return old, last, read == pruneStep, err
}

func (g *Graph) forget(ctx context.Context, label string, old []store.Edge) error {
	return g.withWriter(ctx, func() error {
		_, err := g.transact(ctx, func(t *transaction) error {
			// A reload may have come since the read; none can come during the commit.
			for i := 0; i < len(old) && g.prunable(label); i++ {
				t.erase(store.Filter(old[i]))
			}
			return nil
		})
		return err
	})
}
