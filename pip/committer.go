package pip

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/rppm/rppm/internal/store"
)

const (
	// maxGroup is far above the callers that one sidecar has at a time.
	maxGroup = 1024
	// maxGroupEdges ends a group, so that a commit keeps the store's lock for some tens of milliseconds.
	maxGroupEdges = 4096
	// A job of more edges than maxLightEdges waits in a queue of its own, where it cannot delay a row of small ones.
	maxLightEdges = 256
)

// A committer makes all this process's commits, one at a time. Callers submit jobs, and the jobs that
// are waiting form a group that shares one commit. They run in order, and each sees what those before it did.
type committer struct {
	lifetime context.Context
	store    store.Store
	health   *health
	replica  *replica
	follower *follower

	// turn guards the store against a second commit from this process, until the first is in force in memory.
	// It is a channel, so that a reload can give up waiting for it.
	turn                 chan struct{}
	lightJobs, heavyJobs chan *job
}

// A job is one caller's part of a commit. Its functions run under the replica's lock, so they must not wait.
// They run again, on a later view, if another sidecar's commit gets in the way. Either may be nil.
type job struct {
	// check changes nothing. Its error refuses this job alone.
	check func(*transaction) error
	// apply follows a check that passed. It may have made a part of its changes, so its error fails the whole group.
	apply func(*transaction) error
	// edges is about how many it writes. Two jobs of maxGroupEdges never share a commit.
	edges int

	author string
	state  atomic.Int32
	done   chan struct{} // closed once result and err are final
	result store.Result
	err    error
}

// The states of a job. It leaves the first just once, so a job that was abandoned never runs.
const (
	jobQueued    int32 = iota
	jobStarted         // the committer has put it in a group
	jobAbandoned       // its caller has stopped waiting
)

// submit returns once the job is durable and in force. If the disk hangs, it returns
// store.ErrInDoubt while the job's functions may still run: after an error, do not read what they write.
func (c *committer) submit(ctx context.Context, j *job) (store.Result, error) {
	j.author = store.Author(ctx)
	j.done = make(chan struct{})
	queue := c.lightJobs
	if j.edges > maxLightEdges {
		queue = c.heavyJobs
	}
	select {
	case queue <- j:
	case <-ctx.Done():
		return store.Result{}, ctx.Err()
	case <-c.lifetime.Done():
		return store.Result{}, errClosed
	}
	select {
	case <-j.done:
		return j.result, j.err
	case <-ctx.Done():
		return c.abandon(j, ctx.Err())
	case <-c.lifetime.Done():
		return c.abandon(j, errClosed)
	}
}

// abandon fails a job that is still queued. For one that has started it waits,
// because the caller must not report a failure while the commit goes on to succeed.
func (c *committer) abandon(j *job, why error) (store.Result, error) {
	if j.state.CompareAndSwap(jobQueued, jobAbandoned) {
		return store.Result{}, why
	}
	if !c.health.waitUnlessHung(j.done) {
		return store.Result{}, fmt.Errorf("%w: %w", store.ErrInDoubt, errHung)
	}
	return j.result, j.err
}

// catchUp returns once memory has all that any sidecar had committed before the call. An empty job has that effect.
func (c *committer) catchUp(ctx context.Context) error {
	_, err := c.submit(ctx, &job{})
	return err
}

// suspend waits for the commit in progress, and starts no other until resume is called.
func (c *committer) suspend(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (c *committer) resume() { <-c.turn }

// run commits jobs until the graph is closed. It needs no timer: whatever arrives during one commit shares the next.
func (c *committer) run() {
	for {
		var other chan *job
		select {
		case first := <-c.lightJobs:
			c.commitGroup(first, c.lightJobs)
			other = c.heavyJobs
		case first := <-c.heavyJobs:
			c.commitGroup(first, c.heavyJobs)
			other = c.lightJobs
		case <-c.lifetime.Done():
			return
		}
		// The two queues take turns.
		if len(other) > 0 {
			c.commitGroup(<-other, other)
		}
	}
}

func (c *committer) commitGroup(first *job, queue chan *job) {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()

	group := gather(first, queue)
	if len(group) == 0 {
		return
	}
	result, err := c.commit(group)
	for _, j := range group {
		j.result = result
		if err != nil {
			j.err = err
		}
		close(j.done)
	}
}

// gather starts the jobs that are waiting now, up to a group's size.
func gather(first *job, queue chan *job) []*job {
	waiting := len(queue)
	group := make([]*job, 0, 1+waiting)
	edges := 0
	for j := first; ; j = <-queue {
		if j.state.CompareAndSwap(jobQueued, jobStarted) {
			group = append(group, j)
			edges += j.edges
		}
		if waiting == 0 || edges >= maxGroupEdges {
			return group
		}
		waiting--
	}
}

// run makes the job's changes in a transaction, unless its check refuses. An error means that the transaction is spoilt.
func (j *job) run(t *transaction) error {
	t.author = j.author
	j.err = j.checkSafely(t)
	if j.err == nil && j.apply != nil {
		return j.apply(t)
	}
	return nil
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
