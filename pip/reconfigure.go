package pip

import (
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A fileChange gives an edge another file, or none.
type fileChange struct {
	store.Edge
	file graph.Source
}

// reconfigure changes only the edges that differ, so caching edges that did not depend on them stay.
func (g *Graph) reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	g.reconfiguring.Lock()
	defer g.reconfiguring.Unlock()

	// Only this function changes the files' edges, so it can compare them without being the writer.
	old := g.view.Load()
	setup.Files = old.Setup.Files
	var changes []fileChange
	if files != nil {
		if !files.Setup.Model.Equal(setup.Model) {
			return fmt.Errorf("%w: the files were loaded for another model", ErrInvalid)
		}
		setup.Files, changes = files.Setup.Files, compareFiles(old, files)
	}
	return g.betweenEras(ctx, func() error {
		t := begin(g.view.Load().Draft())
		t.Setup = &setup
		t.Era++
		for _, c := range changes {
			key, err := t.Labels.Key(c.Label)
			if err == nil {
				_, err = t.Put(c.From, key, c.To, graph.FileMask, c.file)
			}
			if err != nil {
				return err
			}
		}
		if !setup.Model.Equal(old.Setup.Model) {
			if err := t.refit(); err != nil {
				return err
			}
		}
		if slices.Equal(setup.Reads, old.Setup.Reads) {
			return g.publish(t)
		}
		return g.changeReads(ctx, t, old.Setup.Reads)
	})
}

func compareFiles(old, files *graph.View) []fileChange {
	var changes []fileChange
	for e := range old.Edges() {
		if e.Source&graph.FileMask == 0 {
			continue
		}
		if spelt := old.Spell(e); files.SourceOf(spelt) == 0 {
			changes = append(changes, fileChange{spelt, 0})
		}
	}
	for e := range files.Edges() {
		if spelt := files.Spell(e); old.SourceOf(spelt)&graph.FileMask != e.Source {
			changes = append(changes, fileChange{spelt, e.Source})
		}
	}
	return changes
}

// refit sets aside the stored relationships that a new model does not admit, and brings back those that it does.
func (t *transaction) refit() error {
	var moving []graph.Edge
	for e := range t.Edges() {
		if e.Key.IsHistory() {
			continue
		}
		spelt := t.Spell(e)
		err := t.Setup.Model.CheckEdge(spelt.From, spelt.Label, spelt.To)
		if file := e.Source & graph.FileMask; err != nil && file != 0 {
			return fmt.Errorf("%w: %s: %w", ErrInvalid, t.Setup.Files[file-1], err)
		}
		if (err != nil) != e.Key.IsMisfit() {
			moving = append(moving, e)
		}
	}
	for _, e := range moving {
		t.Drop(e)
		if _, err := t.applyRelationship(t.Spell(e), true); err != nil {
			return err
		}
	}
	return nil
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
