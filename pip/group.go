package pip

import (
	"context"
	"fmt"
	"sync/atomic"
)

// maxGroup is far above the callers that one sidecar has at a time, and bounds one commit.
const maxGroup = 1024

// A job is one caller's part of a group commit.
type job struct {
	// check may refuse the job, and changes nothing. An error from apply fails the whole group.
	check, apply func(*transaction) error

	// taken is set by whichever comes first: the committer to run the job, or the caller to give up.
	taken    atomic.Bool
	done     chan struct{}
	revision uint64
	err      error
}

// submit returns once the job is durable. After a job has started, its caller
// waits for the result whatever ctx says: it must not report a failure that left a trace.
func (g *Graph) submit(ctx context.Context, j *job) (revision uint64, err error) {
	j.done = make(chan struct{})
	for queue := g.jobs; err == nil; {
		select {
		case queue <- j:
			queue = nil
		case <-j.done:
			return j.revision, j.err
		case <-ctx.Done():
			err = ctx.Err()
		case <-g.lifetime.Done():
			err = errClosed
		}
	}
	if j.taken.CompareAndSwap(false, true) {
		return 0, err
	}
	<-j.done
	return j.revision, j.err
}

// commitJobs needs no timer: whatever arrives during one commit shares the next.
func (g *Graph) commitJobs() {
	for {
		select {
		case first := <-g.jobs:
			g.writer <- struct{}{}
			g.commitGroup(first)
			<-g.writer
		case <-g.lifetime.Done():
			return
		}
	}
}

func (g *Graph) commitGroup(first *job) {
	var group []*job
	gathered := false
	result, err := g.transact(g.lifetime, func(t *transaction) error {
		group, gathered = g.gather(first), true
		for _, j := range group {
			if j.err = j.checkSafely(t); j.err != nil {
				continue
			}
			if err := j.apply(t); err != nil {
				return err
			}
		}
		return nil
	})
	if !gathered {
		group = g.gather(first)
	}
	for _, j := range group {
		if j.revision = result.Position.Revision; err != nil {
			j.err = err
		}
		close(j.done)
	}
}

// gather takes the jobs that are waiting now.
func (g *Graph) gather(first *job) []*job {
	group := make([]*job, 0, 1+len(g.jobs))
	for j, left := first, len(g.jobs); ; j, left = <-g.jobs, left-1 {
		if j.taken.CompareAndSwap(false, true) {
			group = append(group, j)
		}
		if left == 0 {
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
