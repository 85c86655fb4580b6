package pip

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
)

// reloadPatience is how long a reload waits for a store that it does not need. It may hold a revocation.
const reloadPatience = time.Second

// reconfigure changes only the edges that differ, so caching edges that did not depend on them stay.
// A store that fails does not stop it: if the new policy's history cannot be loaded, decisions fail until it can.
func (g *Graph) reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	g.reconfiguring.Lock()
	defer g.reconfiguring.Unlock()

	// Only this function changes the files' edges, so it can compare them without being the writer.
	old := g.view.Load()
	if files != nil && !files.Setup.Model.Equal(setup.Model) {
		return fmt.Errorf("%w: the files were loaded for another model", ErrInvalid)
	}
	var changed counts
	changes := compareFiles(old, files).counted(&changed)
	defer g.shedHistory()

	fresh := slices.DeleteFunc(slices.Clone(setup.Reads), func(label string) bool { return !old.Unloaded && slices.Contains(old.Setup.Reads, label) })
	patience, unloaded := reloadPatience, g.loadHistory(ctx, fresh)
	if unloaded != nil && (old.Setup.Policy == nil || ctx.Err() != nil) {
		return unloaded
	} else if unloaded == nil && len(fresh) > 0 {
		patience = storeTimeout
	}
	resume, err := g.quiesce(ctx, patience)
	defer resume()
	if len(fresh) > 0 {
		unloaded = cmp.Or(unloaded, err)
	}
	err = g.withWriter(ctx, func() error {
		t := begin(g.view.Load().Draft())
		t.Setup, t.InMemory, t.Unloaded = &setup, union(t.InMemory, setup.Reads), unloaded != nil
		t.Era++
		if err := changes.apply(t.Draft); err != nil {
			return err
		}
		if !setup.Model.Equal(old.Setup.Model) {
			if err := refit(t.Draft); err != nil {
				return err
			}
		}
		return g.publish(t)
	})
	if err == nil {
		changed.report(g.log, "files")
	}
	if err == nil && unloaded != nil {
		g.log.Error("the new policy reads history that cannot be loaded; decisions are indeterminate until it is", "error", unloaded)
	}
	return err
}

// quiesce gets all history so far into the store, and holds back the next commit until resume is called.
// If it fails, what is still on its way follows later, as another sidecar's history would.
func (g *Graph) quiesce(ctx context.Context, patience time.Duration) (resume func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// The first flush shows that the store works, before decisions are made to depend on it.
	if err := g.flush(ctx); err != nil {
		return func() {}, err
	}
	reopen := g.backlog.close()
	if err := g.flush(ctx); err != nil {
		return reopen, err
	}
	select {
	case g.committer <- struct{}{}:
		return func() { <-g.committer; reopen() }, nil
	case <-ctx.Done():
		return reopen, ctx.Err()
	}
}
