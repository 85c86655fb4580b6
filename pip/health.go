package pip

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
)

// health is what is known of the store without asking it.
type health struct {
	shared       bool
	maxStaleness time.Duration
	opened       time.Time
	fresh        atomic.Int64 // since opened: when a shared store last held nothing newer than memory

	closed     atomic.Bool
	committing atomic.Pointer[time.Time] // since when, if at all
	failure    atomic.Pointer[error]     // of the last commit
	lagging    atomic.Pointer[error]     // of the last look at the log; it points to nil if that worked

	commits, failedCommits, conflicts, resyncs, commitTime atomic.Uint64
}

func (h *health) start(shared bool, maxStaleness time.Duration) {
	h.shared, h.maxStaleness, h.opened = shared, maxStaleness, time.Now()
}

func (h *health) freshAt(t time.Time) {
	for at := int64(t.Sub(h.opened)); ; {
		if old := h.fresh.Load(); old >= at || h.fresh.CompareAndSwap(old, at) {
			return
		}
	}
}

func (h *health) staleness() time.Duration {
	if !h.shared {
		return 0
	}
	return time.Since(h.opened) - time.Duration(h.fresh.Load())
}

// trusted reports why memory is no basis for a decision.
func (h *health) trusted() error {
	if h.closed.Load() {
		return errClosed
	}
	if age := h.staleness(); age > h.maxStaleness {
		return fmt.Errorf("no news from the store for %s; the limit is %s", age.Round(time.Millisecond), h.maxStaleness)
	}
	return nil
}

// hung reports a commit that has outlasted its own time limit, as only one to a disk can.
func (h *health) hung() bool {
	since := h.committing.Load()
	return since != nil && time.Since(*since) > storeTimeout+time.Second
}

// Ready returns nil if the graph is up to date and its store takes writes, or else the reason.
func (g *Graph) Ready() error {
	if failure := g.health.failure.Load(); failure != nil {
		return fmt.Errorf("the store does not take writes: %w", *failure)
	}
	if g.health.hung() {
		return errHung
	}
	_, err := internals{g}.View()
	if errors.Is(err, source.ErrSwitching) {
		return nil // decisions only wait; or a whole fleet would drop out at each reload
	}
	if cause := g.health.lagging.Load(); err != nil && cause != nil && *cause != nil {
		return fmt.Errorf("%w: %w", err, *cause)
	}
	return err
}

func (g *Graph) noteCommit(started time.Time, err error) {
	g.health.commits.Add(1)
	g.health.commitTime.Add(uint64(time.Since(started)))
	if err == nil {
		if g.health.failure.Swap(nil) != nil {
			g.log.Info("the store takes writes again")
		}
		return
	}
	g.health.failedCommits.Add(1)
	if g.health.failure.Swap(&err) == nil {
		g.log.Error("the store does not take writes; decisions that need it are indeterminate", "error", err)
	}
}
