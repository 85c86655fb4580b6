package pip

import (
	"context"
	"encoding/json"
	"time"

	"github.com/rppm/rppm/internal/store"
)

func (g *Graph) enforceChangeRetention(before time.Time) {
	pruned, err := g.pruneTrail(g.lifetime, before)
	if err != nil && g.lifetime.Err() == nil {
		g.log.Error("pruning the change trail failed", "error", err)
	} else if pruned > 0 {
		g.log.Info("pruned old changes from the trail", "changes", pruned)
	}
}

// pruneTrail drops commits from the start of the trail, a step at a time, until it meets one that is not old.
// Each step notes how far it went in the same commit, so that a reader whose place is gone can be told.
func (g *Graph) pruneTrail(ctx context.Context, before time.Time) (pruned int, err error) {
	for {
		last, count, err := g.findOldChanges(ctx, before)
		if err != nil || count == 0 {
			return pruned, err
		}
		value, _ := json.Marshal(last) // never fails for numbers
		_, err = g.committer.submit(ctx, &job{edges: maxGroupEdges, apply: func(t *transaction) error {
			// Another sidecar may have gone further, or the store may have been put back.
			if t.TrailDropped() >= last.Revision || t.baseRevision < last.Revision {
				return nil
			}
			t.rest.DropChanges = last.Revision
			return t.writeNote(store.Note{Kind: store.NoteTrail, Key: store.DroppedKey, Value: string(value)})
		}})
		if err != nil {
			return pruned, err
		}
		if g.replica.latest().TrailDropped() < last.Revision {
			return pruned, nil // memory is behind the store; the next round tries again
		}
		pruned += count
	}
}

// findOldChanges reads about one step of whole commits.
func (g *Graph) findOldChanges(ctx context.Context, before time.Time) (last store.Mark, count int, err error) {
	err = g.store.Read(ctx, func(s store.Snapshot) error {
		var latest store.Mark
		read, stopped := 0, false
		err := s.Changes(store.Place{}, func(c store.Change) error {
			if c.Revision != latest.Revision {
				last, count = latest, read
			}
			stopped = count >= pruneStep || !c.At.Before(before)
			if stopped {
				return store.ErrStop
			}
			latest = c.Mark()
			read++
			return nil
		})
		if !stopped {
			last, count = latest, read
		}
		return err
	})
	return last, count, err
}
