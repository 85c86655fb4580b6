package pip

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

const (
	// expiredFor is how long an expired relationship stays in the store, so that
	// one sidecar's fast clock cannot take it early from the others.
	expiredFor = time.Hour
	// sweepInterval is about how often a sidecar looks. Each waits a random part of it too, so that a fleet's do not collide.
	sweepInterval = time.Minute
)

func (g *Graph) sweepExpired() {
	// The first pass comes soon, as a pod may not live long.
	for wait := time.Second; g.pause(wait, nil); wait = sweepInterval/2 + rand.N(sweepInterval) {
		// A graph with no policy is only being read, and one whose clock was set is a test's.
		view := g.view.Load()
		if view.Setup.Policy == nil || view.Clock.Stopped() {
			continue
		}
		if removed, err := g.sweep(g.lifetime, view); err != nil && g.lifetime.Err() == nil {
			g.log.Error("removing expired relationships failed", "error", err)
		} else if removed > 0 {
			g.log.Info("removed expired relationships from the store", "relationships", removed)
		}
	}
}

// sweep removes those that a view shows as long expired, unless they have been renewed since.
func (g *Graph) sweep(ctx context.Context, view *graph.View) (total int, err error) {
	by := view.Clock.Now().Add(-expiredFor)
	for step := range slices.Chunk(slices.Collect(view.ExpiredInStore(by)), pruneStep) {
		removed := 0
		_, err := g.submit(store.WithAuthor(ctx, store.ExpiryAuthor), &job{edges: len(step), apply: func(t *transaction) error {
			removed = 0
			for _, e := range step {
				if terms, stored := t.stored(e); stored && (graph.Copy{Terms: terms}).Expired(by) {
					if err := t.unstore(e); err != nil {
						return err
					}
					removed++
				}
			}
			return nil
		}})
		if err != nil {
			return total, err
		}
		total += removed
	}
	return total, nil
}
