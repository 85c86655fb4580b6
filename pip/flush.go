package pip

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// flush returns once all that is in the backlog now is durable, or an attempt at that has failed.
func (g *Graph) flush(ctx context.Context) error {
	start := g.backlog.state()
	for now := start; now.written < start.written+uint64(start.length); now = g.backlog.state() {
		if now.failure != start.failure {
			return *now.failure
		}
		g.backlog.hurry()
		select {
		case <-now.changed:
		case <-ctx.Done():
			return ctx.Err()
		case <-g.lifetime.Done():
			return errClosed
		}
	}
	return nil
}

// writeBacklog also tries a failed store again and again, so that service resumes by itself.
func (g *Graph) writeBacklog() {
	for g.pause(flushInterval, g.backlog.due) {
		// noteCommit has logged any failure, and the records stay queued.
		left := g.backlog.state().length
		if left == 0 && g.health.failure.Load() != nil {
			_, _ = g.submit(g.lifetime, &job{})
		}
		for err := error(nil); left > 0 && err == nil; left -= maxFlush {
			count := min(left, maxFlush)
			err = g.writeFirst(count)
			g.backlog.end(count, err)
		}
	}
}

// writeFirst gives a place in the order of commits only to history that some sidecar's policy may read.
func (g *Graph) writeFirst(count int) error {
	ordered := func(string) bool { return true }
	if g.shared != nil {
		read, err := g.audit(count)
		if err != nil || len(read) == 0 {
			return err
		}
		ordered = func(label string) bool { return slices.Contains(read, label) }
	}
	_, err := g.submit(g.lifetime, &job{edges: count, apply: func(t *transaction) error {
		return each(g.backlog.first(count, ordered), t.record) // only now: catching up may have blanked some
	}})
	return err
}

func (g *Graph) audit(count int) (read []string, err error) {
	ctx, cancel := context.WithTimeout(g.lifetime, storeTimeout)
	defer cancel()
	for {
		// In this order, the records are blanked for every erasure up to the position.
		at, started := g.progress.Load().Position, time.Now()
		records := g.backlog.first(count, func(string) bool { return true })
		if len(records) == 0 {
			return nil, nil
		}
		if read, err = g.shared.Audit(ctx, at, records); !errors.Is(err, store.ErrBehind) {
			g.noteCommit(started, err)
			return read, err
		}
		if err := g.catchUp(ctx); err != nil {
			return nil, err
		}
	}
}
