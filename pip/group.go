package pip

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	// maxGroup is far above the callers that one sidecar has at a time.
	maxGroup = 1024
	// maxGroupEdges ends a group, so that a commit holds the store's lock for some tens of milliseconds.
	maxGroupEdges = 4096
	// A job of more edges than maxLightEdges waits in a queue of its own, where it cannot hold up a row of small ones.
	maxLightEdges = 256
)

// A job is one caller's part of a group commit.
type job struct {
	// check may refuse the job, and changes nothing. An error from apply fails the whole group.
	// Both run again, on a later state, if another sidecar's commit gets in the way.
	check, apply func(*transaction) error
	// edges is about how many it writes. Two jobs of maxGroupEdges never share a commit.
	edges int

	by string
	// taken is set by whichever comes first: the committer to run the job, or the caller to give up.
	taken  atomic.Bool
	done   chan struct{}
	result store.Result
	err    error
}

// submit returns once the job is durable. After a job has started, its caller waits for the result
// whatever ctx says, as it must not report a failure that left a trace; but not for a disk that hangs.
// After an error, the job's functions may still be running.
func (g *Graph) submit(ctx context.Context, j *job) (revision uint64, err error) {
	j.done, j.by = make(chan struct{}), store.Author(ctx)
	queue := g.lightJobs
	if j.edges > maxLightEdges {
		queue = g.heavyJobs
	}
	for err == nil {
		select {
		case queue <- j:
			queue = nil
		case <-j.done:
			return j.result.Position.Revision, j.err
		case <-ctx.Done():
			err = ctx.Err()
		case <-g.lifetime.Done():
			err = errClosed
		}
	}
	if j.taken.CompareAndSwap(false, true) {
		return 0, err
	}
	if !g.outwait(j.done) {
		return 0, fmt.Errorf("%w: %w", store.ErrInDoubt, errHung)
	}
	return j.result.Position.Revision, j.err
}

// outwait returns true when done is closed, or false once a commit hangs.
func (g *Graph) outwait(done <-chan struct{}) bool {
	for !g.health.hung() {
		select {
		case <-done:
			return true
		case <-time.After(100 * time.Millisecond):
		}
	}
	return false
}

// commitJobs needs no timer: whatever arrives during one commit shares the next. The two queues take turns.
func (g *Graph) commitJobs() {
	for {
		next := g.heavyJobs
		select {
		case first := <-g.lightJobs:
			g.commitGroup(first, g.lightJobs)
		case first := <-g.heavyJobs:
			g.commitGroup(first, g.heavyJobs)
			next = g.lightJobs
		case <-g.lifetime.Done():
			return
		}
		if len(next) > 0 {
			g.commitGroup(<-next, next)
		}
	}
}

func (g *Graph) commitGroup(first *job, queue chan *job) {
	g.committer <- struct{}{}
	defer func() { <-g.committer }()
	group := gather(first, queue)
	if len(group) == 0 {
		return
	}
	result, err := g.transact(func(t *transaction) error {
		for _, j := range group {
			t.by = j.by
			if j.err = j.checkSafely(t); j.err != nil || j.apply == nil {
				continue
			}
			if err := j.apply(t); err != nil {
				return err
			}
		}
		return nil
	})
	for _, j := range group {
		j.result, j.err = result, cmp.Or(err, j.err)
		close(j.done)
	}
}

// gather takes the jobs that are waiting now, up to a group's size.
func gather(first *job, queue chan *job) []*job {
	group := make([]*job, 0, 1+len(queue))
	for j, left, edges := first, len(queue), 0; ; j, left = <-queue, left-1 {
		if j.taken.CompareAndSwap(false, true) {
			group, edges = append(group, j), edges+j.edges
		}
		if left == 0 || edges >= maxGroupEdges {
			return group
		}
	}
}

// checkSafely keeps a panic in one decision from failing the others in its group.
func (j *job) checkSafely(t *transaction) (err error) {
	if j.check == nil {
		return nil
	}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	return j.check(t)
}
