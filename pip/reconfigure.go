package pip

import (
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// reconfigure changes only the edges that differ, so caching edges that did not depend on them stay.
func (g *Graph) reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	g.reconfiguring.Lock()
	defer g.reconfiguring.Unlock()

	// Only this function changes the files' edges, so it can compare them without being the writer.
	old := g.view.Load()
	if files != nil && !files.Setup.Model.Equal(setup.Model) {
		return fmt.Errorf("%w: the files were loaded for another model", ErrInvalid)
	}
	changes := compareFiles(old, files)
	return g.betweenEras(ctx, func() error {
		t := begin(g.view.Load().Draft())
		t.Setup = &setup
		t.Era++
		if err := changes.apply(t.Draft); err != nil {
			return err
		}
		if !setup.Model.Equal(old.Setup.Model) {
			if err := refit(t.Draft); err != nil {
				return err
			}
		}
		if slices.Equal(setup.Reads, old.Setup.Reads) {
			return g.publish(t)
		}
		return g.changeReads(ctx, t, old.Setup.Reads)
	})
}

// changeReads makes memory hold just the history that the new policy reads, and publishes.
func (g *Graph) changeReads(ctx context.Context, t *transaction, held graph.Reads) error {
	if t.History > 0 {
		var unread []graph.Edge
		for e := range t.Edges() {
			if e.Key.IsHistory() && !t.Setup.Reads.Has(t.Labels.Name(e.Key)) {
				unread = append(unread, e)
			}
		}
		for _, e := range unread {
			t.Drop(e)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, loadTimeout)
	defer cancel()
	if err := g.store.Read(ctx, func(s store.Snapshot) error { return t.loadHistory(s, held) }); err != nil {
		return err
	}
	// That snapshot may be ahead of the rest of memory. Replaying the log past it makes one state of the two.
	return g.replayOnto(ctx, t)
}
