package pip_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var errDisk = errors.New("no space left")

// faulty is a store whose commits can be slow, fail, or succeed and be reported as in doubt.
type faulty struct {
	store.Store
	delay            time.Duration
	failing, doubted atomic.Bool
}

func (f *faulty) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	if time.Sleep(f.delay); f.failing.Load() {
		return store.Result{}, errDisk
	}
	result, err := f.Store.Commit(ctx, at, batch)
	if err == nil && f.doubted.Swap(false) {
		return store.Result{}, store.ErrInDoubt
	}
	return result, err
}

func withFaults(t *testing.T, delay time.Duration, test func(*testing.T, system, *faulty)) {
	synctest.Test(t, func(t *testing.T) {
		disk := &faulty{Store: memory.New(), delay: delay}
		test(t, open(t, pip.Options{Store: disk}), disk)
	})
}

func TestMemoryDoesNotRunAheadOfAFailedDisk(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		disk.failing.Store(true)
		for range 2 { // the second must not lean on the first
			d, err := s.decide(t.Context(), "user:a submit doc:1")
			Is(t, err, errDisk)
			Equal(t, d.Outcome, pdp.Indeterminate)
		}
		_, err := s.Write(t.Context(), edges("user:a owns doc:1"), nil)
		Is(t, err, errDisk)
		Is(t, s.Ready(), errDisk)
		Equal(t, s.outcome("user:a edit doc:1"), pdp.NotApplicable)

		disk.failing.Store(false)
		time.Sleep(time.Second)
		OK(t, s.Ready())
		Equal(t, s.outcome("user:a approve doc:1"), pdp.Permit)
	})
}

func TestACommitInDoubtIsNeitherASuccessNorForgotten(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		disk.doubted.Store(true)
		Equal(t, s.outcome("user:a submit doc:1"), pdp.Indeterminate)
		Equal(t, s.outcome("user:a approve doc:1"), pdp.Deny)
	})
}

func TestWhoWaitsForTheDisk(t *testing.T) {
	const sync = 100 * time.Millisecond // of the test's own clock
	took := func(s system, words string) time.Duration {
		start := time.Now()
		Equal(t, s.outcome(words), pdp.Permit)
		return time.Since(start)
	}
	withFaults(t, sync, func(t *testing.T, s system, disk *faulty) {
		// A second request that relies on the first one's edge waits for it too.
		go s.outcome("user:a submit doc:1")
		synctest.Wait()
		Equal(t, took(s, "user:a submit doc:1") >= sync, true)
		Equal(t, [2]time.Duration{took(s, "user:a submit doc:1"), took(s, "user:a browse doc:1")}, [2]time.Duration{})
		time.Sleep(time.Second)
		Equal(t, len(storetest.Read(t, disk).History), 2)
	})
	synctest.Test(t, func(t *testing.T) {
		s := open(t, pip.Options{Store: &faulty{Store: memory.New(), delay: sync}, SyncAlways: true})
		Equal(t, [2]time.Duration{took(s, "user:a browse doc:1"), took(s, "user:a browse doc:1")}, [2]time.Duration{sync, 0})
	})
}

func TestConcurrentDecisionsShareACommit(t *testing.T) {
	withFaults(t, time.Millisecond, func(t *testing.T, s system, _ *faulty) {
		before := s.stats().Commits
		var callers sync.WaitGroup
		for i := range 64 {
			callers.Go(func() { s.outcome(fmt.Sprint("user:a submit doc:", i)) })
		}
		callers.Wait()
		Equal(t, [2]any{s.stats().History, s.stats().Commits-before <= 2}, [2]any{64, true})
	})
}

func TestADecisionThatGivesUpInTheQueueLeavesNothing(t *testing.T) {
	withFaults(t, time.Second, func(t *testing.T, s system, _ *faulty) {
		go s.outcome("user:a submit doc:1")
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := s.decide(ctx, "user:b submit doc:1")
		Is(t, err, context.DeadlineExceeded)
		time.Sleep(time.Minute)
		Equal(t, s.history(), edges("user:a allowed(submit) doc:1"))
	})
}

func TestAFullQueueSlowsCallersAndDropsNothing(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		disk.failing.Store(true)
		start := time.Now()
		time.AfterFunc(time.Minute, func() { disk.failing.Store(false) })
		for i := range 20_000 {
			Equal(t, s.outcome(fmt.Sprint("user:a browse doc:", i)), pdp.Permit)
		}
		Equal(t, time.Since(start) >= time.Minute, true)
		OK(t, s.Close())
		Equal(t, len(storetest.Read(t, disk).History), 20_000)
		Equal(t, s.outcome("user:a browse doc:1"), pdp.Indeterminate)
	})
}

func TestCloseSaysWhatItCouldNotWrite(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		disk.failing.Store(true)
		s.outcome("user:a browse doc:1")
		Fails(t, s.Close(), "1 history edges", "no space left")
	})
}

func TestAPanicInACommitFailsOnlyItsOwnCaller(t *testing.T) {
	s := open(t, pip.Options{})
	Fails(t, s.Graph.System().Commit(t.Context(), 1, func(*graph.View) graph.Recording { panic("bug") }), "bug")
	Equal(t, s.outcome("user:a submit doc:1"), pdp.Permit)
}

func TestACallerThatGivesUpDuringItsCommitLearnsThatItWasMade(t *testing.T) {
	withFaults(t, time.Second, func(t *testing.T, s system, _ *faulty) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		Must(s.Write(ctx, edges("user:a owns doc:1"), nil))(t)
		Equal(t, s.all(), edges("user:a owns doc:1"))
	})
}

func TestCallersCanGiveUpOnAFullQueueOfJobs(t *testing.T) {
	withFaults(t, time.Second, func(t *testing.T, s system, _ *faulty) {
		go s.outcome("user:a submit doc:1")
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		var callers sync.WaitGroup
		for range 1100 {
			callers.Go(func() {
				if _, err := s.Write(ctx, edges("user:a owns doc:1"), nil); !errors.Is(err, context.DeadlineExceeded) {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		time.Sleep(time.Minute)
		Equal(t, s.all(), nil)
	})
}

func TestADecisionGivesUpOnAFullBacklog(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		disk.failing.Store(true)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var err error
		for i := 0; err == nil; i++ {
			_, err = s.decide(ctx, fmt.Sprint("user:a browse doc:", i))
		}
		Fails(t, err, "queuing faster")
	})
}

func TestAClosedGraphKeepsNobodyWaiting(t *testing.T) {
	s := open(t, pip.Options{})
	OK(t, s.Close())
	for range 20 { // a job may find the graph closed before it is queued, or after
		_, err := s.Write(t.Context(), edges("user:a owns doc:1"), nil)
		Fails(t, err, "closed")
	}
	Fails(t, s.WaitFor(t.Context(), 1000), "closed")
	_, err := s.History(t.Context(), pip.Filter{}, pip.Relationship{}, 1)
	Fails(t, err, "closed")
}

func TestAFirstPolicyNeedsItsHistory(t *testing.T) {
	disk := &faulty{Store: memory.New()}
	disk.failing.Store(true)
	g := Must(pip.Open(t.Context(), model, pip.Options{Store: disk, Logger: Quiet}))(t)
	defer g.Close()
	_, err := pdp.New(t.Context(), g, policy(t, model, "submit", "approve"), pdp.CacheOptions{})
	Is(t, err, errDisk)
}
