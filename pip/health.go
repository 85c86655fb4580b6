package pip

import (
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"
)

// health is what is known of the store without asking it.
type health struct {
	log          *slog.Logger
	shared       bool // other processes write to the store too
	maxStaleness time.Duration
	opened       time.Time

	// fresh is the last moment at which the store is known to have had nothing newer than memory.
	// It is a duration since opened, so that setting the machine's clock does not move it.
	fresh         atomic.Int64
	closed        atomic.Bool
	writingSince  atomic.Pointer[time.Time] // nil between commits
	commitFailure atomic.Pointer[error]     // nil if the last commit worked
	followFailure atomic.Pointer[error]     // nil if the last look at the store's log worked

	commits, failedCommits, conflicts, resyncs, commitTime atomic.Uint64
}

// freshAt notes that memory has all that the store had at a time. An earlier time than the last changes nothing.
func (h *health) freshAt(t time.Time) {
	at := int64(t.Sub(h.opened))
	for {
		old := h.fresh.Load()
		if old >= at || h.fresh.CompareAndSwap(old, at) {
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

// writable reports why a commit is not expected to work.
func (h *health) writable() error {
	if failure := h.commitFailure.Load(); failure != nil {
		return fmt.Errorf("the store does not take writes: %w", *failure)
	}
	if h.hung() {
		return errHung
	}
	return nil
}

func (h *health) lastCommitFailed() bool { return h.commitFailure.Load() != nil }

func (h *health) startWriting() { h.writingSince.Store(new(time.Now())) }

func (h *health) stopWriting() { h.writingSince.Store(nil) }

// hung reports a commit that has outlasted its time limit. A call to a database ends at the limit, but a write to a disk cannot be stopped.
func (h *health) hung() bool {
	since := h.writingSince.Load()
	return since != nil && time.Since(*since) > storeTimeout+time.Second
}

// waitUnlessHung returns true when done is closed, or false once a commit hangs.
func (h *health) waitUnlessHung(done <-chan struct{}) bool {
	for !h.hung() {
		select {
		case <-done:
			return true
		case <-time.After(100 * time.Millisecond):
		}
	}
	return false
}

// noteCommit counts a commit. It logs only the first failure of a run, and the end of the run.
func (h *health) noteCommit(started time.Time, err error) {
	h.commits.Add(1)
	h.commitTime.Add(uint64(time.Since(started)))
	if err == nil {
		if previous := h.commitFailure.Swap(nil); previous != nil {
			h.log.Info("the store takes writes again")
		}
		return
	}
	h.failedCommits.Add(1)
	if previous := h.commitFailure.Swap(new(err)); previous == nil {
		h.log.Error("the store does not take writes; decisions that need it are indeterminate", "error", err)
	}
}
