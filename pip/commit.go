package pip

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// transact calls build on the latest state that memory has, commits what it did, and only then
// shows that to readers. If other sidecars have meanwhile changed what build read, it catches up
// and starts again. So build runs under no lock of the store's, and yet is serial with all commits.
func (g *Graph) transact(build func(*transaction) error) (store.Result, error) {
	// The time limit is its own: a caller that loses patience must not turn a commit into a failure of the store.
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	g.health.committing.Store(new(time.Now()))
	defer g.health.committing.Store(nil)
	for caughtUp := g.shared == nil; ; caughtUp = true {
		c, err := g.prepare(ctx, build)
		if err != nil {
			return store.Result{}, err
		}
		// After a failure, even nothing is worth committing: it tests the disk, and settles any doubt.
		if !c.batch.Empty() || g.health.failure.Load() != nil {
			result, err := g.send(ctx, c)
			if !errors.Is(err, store.ErrBehind) && !errors.Is(err, store.ErrLostTrack) {
				return result, err
			}
		} else if caughtUp {
			return store.Result{Position: c.base}, nil
		}
		if err := g.catchUp(ctx); err != nil {
			return store.Result{}, err
		}
	}
}

// A commit is a transaction that is ready for the store.
type commit struct {
	*transaction
	batch store.Batch
	view  *graph.View // that it started from
	base  store.Position
}

func (g *Graph) prepare(ctx context.Context, build func(*transaction) error) (c commit, err error) {
	err = g.withWriter(ctx, func() error {
		c.view, c.base = g.view.Load(), g.progress.Load().Position
		c.transaction = begin(c.view.Draft())
		if c.revision = c.base.Revision; g.shared != nil {
			c.StartTrace()
		}
		err := build(c.transaction)
		c.batch = c.transaction.batch()
		return err
	})
	return c, err
}

func (g *Graph) send(ctx context.Context, c commit) (store.Result, error) {
	started := time.Now()
	result, err := g.store.Commit(ctx, c.base, c.batch)
	if errors.Is(err, store.ErrBehind) || errors.Is(err, store.ErrLostTrack) {
		g.health.conflicts.Add(1)
		return result, err
	}
	if g.noteCommit(started, err); err != nil {
		return result, err
	}
	reached := true
	err = g.withWriter(context.Background(), func() (err error) {
		// The commits that it passed over touched nothing that it read, so they can follow it in memory,
		// but for an erasure: adding history reads nothing.
		erases := func(e store.Entry) bool { return len(e.Erase) > 0 || len(e.Record) > 0 && len(c.batch.Erase) > 0 }
		if g.view.Load() == c.view && g.progress.Load().Position == c.base && !slices.ContainsFunc(result.Missed, erases) {
			return g.finish(c.transaction, result.Missed, result.Position)
		}
		reached, err = g.follow(c.base, append(result.Missed, store.Entry{Position: result.Position, Batch: c.batch}))
		return err
	})
	if err == nil && !reached {
		err = g.catchUp(ctx)
	}
	if err != nil {
		return store.Result{}, fmt.Errorf("the commit was made, but is not in force here yet: %w", err)
	}
	g.health.freshAt(started)
	return result, nil
}

// finish replays some commits onto a transaction, which then matches the store at position, and publishes it.
// The caller is the writer.
func (g *Graph) finish(t *transaction, entries []store.Entry, position store.Position) error {
	if err := t.replay(entries); err != nil {
		return err
	}
	for e := range g.erasing {
		e.notice(t, entries)
	}
	if t.Changed() || t.Era != t.era || len(t.erased) > 0 {
		if err := g.publish(t); err != nil {
			return err
		}
	}
	g.noteForgotten(forgottenIn(entries))
	g.advance(position)
	return nil
}
