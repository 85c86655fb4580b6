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
	for wait := time.Second; pause(g.lifetime, wait, nil); wait = sweepInterval/2 + rand.N(sweepInterval) {
		// A graph with no policy is only being read, and one whose clock was set is a test's.
		view := g.replica.latest()
		if view.Setup.Policy == nil || view.Clock.Stopped() {
			continue
		}
		removed, err := g.sweep(g.lifetime, view)
		if err != nil && g.lifetime.Err() == nil {
			g.log.Error("removing expired relationships failed", "error", err)
		} else if removed > 0 {
			g.log.Info("removed expired relationships from the store", "relationships", removed)
		}
	}
}

// sweep removes those that a view shows as long expired, unless they have been renewed since.
func (g *Graph) sweep(ctx context.Context, view *graph.View) (total int, err error) {
	ctx = store.WithAuthor(ctx, store.ExpiryAuthor)
	by := view.Clock.Now().Add(-expiredFor)
	for step := range slices.Chunk(slices.Collect(view.ExpiredInStore(by)), pruneStep) {
		var expired []store.Relationship
		apply := func(t *transaction) error {
			expired = slices.DeleteFunc(slices.Clone(step), func(r store.Relationship) bool {
				terms, stored := t.stored(r)
				return !stored || !terms.Expired(by)
			})
			return each(expired, t.remove)
		}
		if _, err := g.committer.submit(ctx, &job{edges: len(step), apply: apply}); err != nil {
			return total, err
		}
		total += len(expired)
	}
	return total, nil
}
