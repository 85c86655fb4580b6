package pip

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// flushInterval leaves most of the promised second for the commit itself.
const flushInterval = 300 * time.Millisecond

// A flusher writes the backlog to the store. Only its goroutine takes records out, so the first ones stay the first while it works.
type flusher struct {
	lifetime  context.Context
	shared    store.Shared // nil unless other processes write to the store too
	health    *health
	backlog   *backlog
	replica   *replica
	follower  *follower
	committer *committer
}

// flush returns once all that is in the backlog now is durable, or an attempt at that has failed.
func (f *flusher) flush(ctx context.Context) error {
	start := f.backlog.state()
	goal := start.written + uint64(start.length)
	for now := start; now.written < goal; now = f.backlog.state() {
		if now.failures > start.failures {
			return now.lastFailure
		}
		wake(f.backlog.due)
		select {
		case <-now.changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-f.lifetime.Done():
			return errClosed
		}
	}
	return nil
}

// run writes the backlog until the graph is closed. It logs no failure, as health.noteCommit does.
func (f *flusher) run() {
	for pause(f.lifetime, flushInterval, f.backlog.due) {
		left := f.backlog.state().length
		if left == 0 && f.health.lastCommitFailed() {
			// An empty job tries the store again, so that the graph becomes ready without waiting for a request.
			_, _ = f.committer.submit(f.lifetime, &job{})
		}
		for left > 0 {
			count := min(left, maxFlush)
			if err := f.writeFirst(count); err != nil {
				f.backlog.noteFailure(err)
				break
			}
			f.backlog.noteWritten(count)
			left -= count
		}
	}
}

// writeFirst makes the first count records durable.
func (f *flusher) writeFirst(count int) error {
	if f.shared == nil {
		return f.commitFirst(count, func(string) bool { return true })
	}
	// Every sidecar has to follow a commit. So only history that some sidecar's policy may read gets one.
	read, err := f.auditFirst(count)
	if err != nil || len(read) == 0 {
		return err
	}
	return f.commitFirst(count, func(label string) bool { return slices.Contains(read, label) })
}

// commitFirst commits those of the first count records whose labels are wanted.
func (f *flusher) commitFirst(count int, wanted func(label string) bool) error {
	apply := func(t *transaction) error {
		// The records are read on each run, since catching up with an erasure may have blanked some.
		for _, r := range f.backlog.first(count) {
			if !wanted(r.Label) {
				continue
			}
			if err := t.recordFirm(r); err != nil {
				return err
			}
		}
		return nil
	}
	_, err := f.committer.submit(f.lifetime, &job{edges: count, apply: apply})
	return err
}

// auditFirst writes the first count records with no commit. The store leaves out the labels that a policy may read, and returns them.
func (f *flusher) auditFirst(count int) (read []string, err error) {
	ctx, cancel := context.WithTimeout(f.lifetime, storeTimeout)
	defer cancel()
	for {
		// The position comes first. Every erasure up to it has then blanked its records, and the store checks for later ones.
		position := f.replica.position()
		started := time.Now()
		records := f.backlog.first(count)
		if len(records) == 0 {
			return nil, nil
		}
		read, err = f.shared.Audit(ctx, position, records)
		if !errors.Is(err, store.ErrBehind) {
			f.health.noteCommit(started, err)
			return read, err
		}
		if err := f.follower.catchUp(ctx); err != nil {
			return nil, err
		}
	}
}
