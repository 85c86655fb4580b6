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

// prunePeriodically calls prune with the start of a retention period, until the graph is closed.
func (g *Graph) prunePeriodically(retention time.Duration, prune func(before time.Time)) {
	interval := min(maxPruneInterval, max(retention/10, 100*time.Millisecond))
	// The first pass comes soon, as a pod may not live for an hour.
	for wait := min(interval, time.Minute); pause(g.lifetime, wait, nil); wait = interval {
		prune(time.Now().Add(-retention))
	}
}

func (g *Graph) enforceRetention(before time.Time) {
	pruned, err := g.pruneHistory(g.lifetime, before)
	if err != nil && g.lifetime.Err() == nil {
		g.log.Error("pruning history failed", "error", err)
	} else if pruned > 0 {
		g.log.Info("pruned old history that the policy does not read", "edges", pruned)
	}
}

func (g *Graph) pruneHistory(ctx context.Context, before time.Time) (pruned int, err error) {
	var labels map[string]int64
	err = g.store.Read(ctx, func(s store.Snapshot) (err error) {
		labels, err = s.Labels()
		return err
	})
	if err != nil {
		return 0, err
	}
	for _, label := range slices.Sorted(maps.Keys(labels)) {
		count, err := g.pruneLabel(ctx, label, before)
		pruned += count
		if err != nil {
			return pruned, err
		}
	}
	return pruned, nil
}

func (g *Graph) pruneLabel(ctx context.Context, label string, before time.Time) (pruned int, err error) {
	search := oldHistory{label: label, before: before}
	for !search.done && g.prunable(label) {
		if err := g.store.Read(ctx, search.next); err != nil {
			return pruned, err
		}
		if len(search.found) == 0 {
			continue
		}
		// The store has the last word: it checks each edge's age and label again as it deletes.
		old := &store.Prune{Edges: search.found, Before: before}
		apply := func(t *transaction) error {
			t.rest.Prune = old
			t.startEra()
			return nil
		}
		result, err := g.committer.submit(ctx, &job{edges: maxGroupEdges, apply: apply})
		if err != nil {
			return pruned, err
		}
		pruned += result.Erased
	}
	return pruned, nil
}

// prunable is false for every label until there is a policy to say which it reads, and for one that any policy
// on this store has read. A wall's edges go only by erasure: its name may come back.
func (g *Graph) prunable(label string) bool {
	kind, _, _ := schema.SplitHistoryLabel(label)
	view := g.replica.latest()
	declared := graph.Reads(view.NoteKeys(store.NoteRead))
	return view.Setup.Policy != nil && !view.InMemory.Has(label) && !declared.Has(label) && schema.TakesAction(kind)
}

// oldHistory is a search, in steps, for the edges of a label that first appeared before a time.
type oldHistory struct {
	label  string
	before time.Time

	after store.Relationship   // how far it has read
	found []store.Relationship // in the last step
	done  bool
}

func (o *oldHistory) next(s store.Snapshot) error {
	o.found = nil
	read := 0
	err := s.History(store.Filter{Label: o.label}, o.after, func(r store.Record) error {
		o.after = r.Relationship
		if r.At.Before(o.before) {
			o.found = append(o.found, r.Relationship)
		}
		read++
		if read == pruneStep {
			return store.ErrStop
		}
		return nil
	})
	o.done = read < pruneStep
	return err
}
