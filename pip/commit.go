package pip

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A proposal is a group's changes, worked out in memory and not yet in the store.
type proposal struct {
	transaction *transaction
	batch       store.Batch
	// The view that it started from, and the store's position that the view matches.
	baseView     *graph.View
	basePosition store.Position
}

// commit runs a group's jobs on the latest view, stores what they did, and only then shows that to readers.
//
// A shared store is not locked while the jobs run. Instead the batch lists what they read, and the store refuses it if
// another sidecar has changed any of that. Then memory catches up, and the jobs run again. So every job that is
// committed has seen all the earlier commits that bear on it, whichever sidecar made them.
//
// The caller has the turn.
func (c *committer) commit(group []*job) (store.Result, error) {
	// The time limit is its own: a caller that loses patience must not turn a commit into a failure of the store.
	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	c.health.startWriting()
	defer c.health.stopWriting()

	mayBeBehind := c.health.shared
	for {
		p, err := c.propose(ctx, group)
		if err != nil {
			return store.Result{}, err
		}
		// After a failure even an empty batch is sent. It tests the disk, and shows whether the failed commit was made after all.
		mustSend := !p.batch.Empty() || c.health.lastCommitFailed()
		switch {
		case mustSend:
			result, err := c.send(ctx, &p)
			if !isConflict(err) {
				return result, err
			}
		case mayBeBehind:
			// With no batch, the store checks nothing. But a job may have refused only because its view was old.
		default:
			return store.Result{Position: p.basePosition}, nil
		}
		if err := c.follower.catchUp(ctx); err != nil {
			return store.Result{}, err
		}
		mayBeBehind = false
	}
}

// isConflict reports that the store wrote nothing, because it has commits that memory lacks.
func isConflict(err error) bool {
	return errors.Is(err, store.ErrBehind) || errors.Is(err, store.ErrLostTrack)
}

// propose runs the jobs on a draft that no reader sees.
func (c *committer) propose(ctx context.Context, group []*job) (p proposal, err error) {
	err = c.replica.withLock(ctx, func() error {
		p.baseView = c.replica.latest()
		p.basePosition = c.replica.position()
		t := begin(p.baseView.Draft())
		t.baseRevision = p.basePosition.Revision
		if c.health.shared {
			t.StartTrace()
		}
		for _, j := range group {
			if err := j.run(t); err != nil {
				return err
			}
		}
		p.transaction = t
		p.batch = t.batch()
		return nil
	})
	return p, err
}

// send gives a proposal to the store and, once it is durable, puts it in force.
func (c *committer) send(ctx context.Context, p *proposal) (store.Result, error) {
	started := time.Now()
	result, err := c.store.Commit(ctx, p.basePosition, p.batch)
	if isConflict(err) {
		c.health.conflicts.Add(1)
		return result, err
	}
	c.health.noteCommit(started, err)
	if err != nil {
		return result, err
	}
	if err := c.putInForce(ctx, p, result); err != nil {
		return store.Result{}, fmt.Errorf("the commit was made, but is not in force here yet: %w", err)
	}
	c.health.freshAt(started)
	return result, nil
}

// putInForce brings memory up to a commit that the store has just made.
func (c *committer) putInForce(ctx context.Context, p *proposal, result store.Result) error {
	r := c.replica
	complete := true
	err := r.withLock(context.Background(), func() (err error) {
		// The lock was free while the store worked, so a feed or the follower may have published a view.
		draftIsCurrent := r.latest() == p.baseView && r.position() == p.basePosition
		if draftIsCurrent && !orderMatters(result.Missed, &p.batch) {
			return r.finish(p.transaction, result.Missed, result.Position)
		}
		// Drop the draft, and replay the commits in the store's order.
		own := store.Entry{Position: result.Position, Batch: p.batch}
		complete, err = r.applyLog(p.basePosition, append(result.Missed, own))
		return err
	})
	if err != nil || complete {
		return err
	}
	return c.follower.catchUp(ctx)
}

// orderMatters reports whether memory could end up different if it took a batch before the commits that the store put first.
// Those touched nothing that the batch read. But adding and erasing history read nothing, so one may undo the other.
func orderMatters(missed []store.Entry, batch *store.Batch) bool {
	for i := range missed {
		if len(missed[i].Erase) > 0 || len(missed[i].Record) > 0 && len(batch.Erase) > 0 {
			return true
		}
	}
	return false
}
