package pip

import (
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
)

// maxInlineRebuild edges take a few milliseconds. A larger graph is rebuilt in the background.
const maxInlineRebuild = memoryStep

// tidy returns a draft to publish in place of one that has many entities with no edges. The caller has the lock.
func (r *replica) tidy(draft *graph.Draft) (*graph.Draft, error) {
	if !draft.Wasteful() {
		return draft, nil
	}
	if draft.Relationships+draft.Misfits+draft.History <= maxInlineRebuild {
		return draft.Rebuild(graph.Stored | graph.FileMask)
	}
	wake(r.wasteful)
	return draft, nil
}

func (r *replica) rebuildWhenWasteful() {
	for pause(r.lifetime, time.Hour, r.wasteful) {
		// The signal comes just before its view is published, so wait until that writer is done.
		r.whileOpen(func() {})
		if err := r.rebuild(); err != nil && r.lifetime.Err() == nil {
			r.log.Error("cannot free the memory of entities that have no edges", "error", err)
		}
	}
}

// rebuild copies the graph with no lock, and then the changes made meanwhile. It takes the lock only for the last of those.
func (r *replica) rebuild() error {
	copied := r.latest()
	if !copied.Wasteful() {
		return nil
	}
	draft, err := copied.Rebuild(graph.Stored | graph.FileMask)
	if err != nil {
		return err
	}
	catchUp := func() (sameLineage bool, err error) {
		before := copied
		copied = r.latest()
		return draft.CatchUp(before, copied)
	}
	for range 3 {
		if sameLineage, err := catchUp(); !sameLineage {
			return err
		}
	}
	return r.withLock(r.lifetime, func() error {
		if sameLineage, err := catchUp(); !sameLineage {
			return err
		}
		return r.publish(begin(draft))
	})
}
