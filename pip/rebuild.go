package pip

import (
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
)

// maxInlineRebuild edges take a few milliseconds. A larger graph is rebuilt in the background.
const maxInlineRebuild = memoryStep

// tidy returns a draft to publish in place of one that holds many entities with no edges. The caller is the writer.
func (g *Graph) tidy(draft *graph.Draft) (*graph.Draft, error) {
	if !draft.Wasteful() {
		return draft, nil
	}
	if draft.Relationships+draft.Misfits+draft.History <= maxInlineRebuild {
		return draft.Rebuild(graph.Stored | graph.FileMask)
	}
	select {
	case g.wasteful <- struct{}{}:
	default:
	}
	return draft, nil
}

func (g *Graph) rebuildWhenWasteful() {
	for g.pause(time.Hour, g.wasteful) {
		// The signal comes just before its view is published.
		_ = g.withWriter(g.lifetime, func() error { return nil })
		if err := g.rebuild(); err != nil && g.lifetime.Err() == nil {
			g.log.Error("cannot free the memory of entities that have no edges", "error", err)
		}
	}
}

// rebuild is the writer only for the changes of its last moments.
func (g *Graph) rebuild() error {
	old := g.view.Load()
	if !old.Wasteful() {
		return nil
	}
	draft, err := old.Rebuild(graph.Stored | graph.FileMask)
	if err != nil {
		return err
	}
	catchUp := func() (bool, error) {
		was := old
		old = g.view.Load()
		return draft.CatchUp(was, old)
	}
	for range 3 {
		if sameLineage, err := catchUp(); !sameLineage {
			return err
		}
	}
	return g.withWriter(g.lifetime, func() error {
		if sameLineage, err := catchUp(); !sameLineage {
			return err
		}
		return g.publish(begin(draft))
	})
}
