package pip_test

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// gated is a store whose commits, or whose reads of history, wait for the test.
type gated struct {
	store.Store
	beforeCommit func(store.Batch)
	afterRecord  func(count int)
	afterRead    func()
}

func (g *gated) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	if g.beforeCommit != nil {
		g.beforeCommit(batch)
	}
	return g.Store.Commit(ctx, at, batch)
}

func (g *gated) Read(ctx context.Context, read func(store.Snapshot) error) error {
	if g.afterRead != nil {
		defer g.afterRead()
	}
	return g.Store.Read(ctx, func(s store.Snapshot) error { return read(gatedSnapshot{s, g}) })
}

type gatedSnapshot struct {
	store.Snapshot
	*gated
}

func (s gatedSnapshot) History(f store.Filter, after store.Relationship, visit func(store.Record) error) error {
	count := 0
	return s.Snapshot.History(f, after, func(r store.Record) error {
		if count++; s.afterRecord != nil {
			s.afterRecord(count)
		}
		return visit(r)
	})
}

// browsed returns a store in which so many users have each browsed a document.
func browsed(t *testing.T, users int) *gated {
	var batch store.Batch
	for i := range users {
		batch.Record = append(batch.Record, storetest.Records(storetest.Start, storetest.Relationship(fmt.Sprintf("user:%06d", i), "allowed(browse)", "doc:1"))...)
	}
	kept := memory.New()
	storetest.Commit(t, kept, batch)
	return &gated{Store: kept}
}

func TestDecisionsAndErasuresGoOnWhileHistoryLoads(t *testing.T) {
	disk := browsed(t, 40_000)
	s := open(t, pip.Options{Store: disk})
	disk.afterRecord = func(count int) {
		if count != 20_000 {
			return
		}
		Equal(t, [2]pdp.Outcome{s.outcome("user:a submit doc:1"), s.outcome("user:late browse doc:1")}, [2]pdp.Outcome{pdp.Permit, pdp.Permit})
		for _, user := range []string{"user:000000", "user:039999"} { // one is loaded, and one is still to come
			Equal(t, Must(s.EraseHistory(t.Context(), pip.Filter{From: user}))(t), 1)
		}
		s.outcome("user:queued browse doc:1")
	}
	OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
	for user, want := range map[string]pdp.Outcome{"000000": pdp.Permit, "039999": pdp.Permit, "039998": pdp.Deny, "late": pdp.Deny, "queued": pdp.Deny, "a": pdp.Permit} {
		Equal(t, [2]any{user, s.outcome("user:" + user + " approve doc:1")}, [2]any{user, want})
	}
}

func TestALargeErasureGoesInStepsBetweenWhichOthersCommit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := browsed(t, 40_000)
		s := open(t, pip.Options{Store: disk})
		OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
		var commits []int
		disk.beforeCommit = func(batch store.Batch) {
			if commits = append(commits, len(batch.Erase)); len(commits) == 1 {
				go s.outcome("user:a approve doc:2")
				synctest.Wait()
			}
		}
		Equal(t, Must(s.EraseHistory(t.Context(), pip.Filter{Label: "allowed(browse)"}))(t), 40_000)
		Equal(t, commits, []int{16385, 0, 4096, 4096, 4096, 4096, 4096, 3135})
		Equal(t, [2]any{s.stats().History, s.history()}, [2]any{1, edges("user:a allowed(approve) doc:2")})
	})
}

func TestLargeJobsDoNotHoldUpARowOfSmallOnes(t *testing.T) {
	withFaults(t, time.Second, func(t *testing.T, s system, _ *faulty) {
		var writers sync.WaitGroup
		for job := range 20 {
			var large []pip.Relationship
			for i := range 5000 {
				large = append(large, pip.Relationship{From: fmt.Sprint("user:", job), Label: "owns", To: fmt.Sprint("doc:", i)})
			}
			writers.Go(func() { _, _ = s.Write(t.Context(), large, nil) })
		}
		synctest.Wait()
		start := time.Now()
		Equal(t, s.outcome("user:a submit doc:1"), pdp.Permit)
		Equal(t, time.Since(start), 2*time.Second)
		writers.Wait()
		Equal(t, time.Since(start), 21*time.Second)
	})
}

func TestADiskThatHangsHoldsUpNoRevocationAndNoStop(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk, freed := browsed(t, 0), make(chan struct{})
		s := open(t, pip.Options{Store: disk, Files: files(t, "user:a,owns,doc:1")})
		defer close(freed)
		disk.beforeCommit = func(store.Batch) { <-freed }
		Equal(t, s.outcome("user:a edit doc:1"), pdp.Permit)
		time.Sleep(time.Second)
		OK(t, s.engine.Reload(t.Context(), policy(t, model, "submit", "approve"), files(t, "user:b,owns,doc:1")))
		Equal(t, s.outcome("user:a edit doc:1"), pdp.NotApplicable)
		Fails(t, s.Close(), "history edges that the policy does not read were not written", "has not finished a commit")
	})
	synctest.Test(t, func(t *testing.T) {
		disk, freed := browsed(t, 0), make(chan struct{})
		s := open(t, pip.Options{Store: disk})
		defer close(freed)
		disk.beforeCommit = func(store.Batch) { <-freed }
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := s.decide(ctx, "user:a submit doc:1")
		Is(t, err, store.ErrInDoubt)
		Fails(t, s.Ready(), "has not finished a commit")
	})
}

func TestAPolicyWhoseHistoryCannotBeLoadedDecidesNothingUntilItIs(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		s.outcome("user:a browse doc:1")
		disk.failing.Store(true)
		for range 2 { // the second must not take the first's history for loaded
			OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
			Equal(t, [2]pdp.Outcome{s.outcome("user:a approve doc:1"), s.outcome("user:b edit doc:1")}, [2]pdp.Outcome{})
		}
		disk.failing.Store(false)
		time.Sleep(2 * time.Second)
		OK(t, s.Ready())
		Equal(t, [2]pdp.Outcome{s.outcome("user:a approve doc:1"), s.outcome("user:b approve doc:1")}, [2]pdp.Outcome{pdp.Deny, pdp.Permit})
	})
}

func TestALargeGraphIsRebuiltWhileWritesGoOn(t *testing.T) {
	s := open(t, pip.Options{})
	owned := func(user string, count int) (all []pip.Relationship) {
		for i := range count {
			all = append(all, pip.Relationship{From: user, Label: "owns", To: fmt.Sprint("doc:", user, i)})
		}
		return all
	}
	Must(s.Write(t.Context(), slices.Concat(owned("user:a", 17_000), owned("user:b", 120_000)), nil))(t)
	Must(s.Write(t.Context(), nil, owned("user:b", 120_000)))(t)
	decisions := 0
	Eventually(t, "the entities are forgotten", func() bool {
		decisions++
		s.outcome(fmt.Sprint("user:a submit doc:", decisions))
		return s.stats().Entities < 100_000
	})
	Equal(t, [2]int{s.stats().Relationships, s.stats().History}, [2]int{17_000, decisions})
}

func TestALabelThatIsErasedWholeAndNotReadIsPlainAuditAgain(t *testing.T) {
	s := open(t, pip.Options{})
	OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
	Must(s.EraseHistory(t.Context(), pip.Filter{Label: "allowed(*)"}))(t)
	Equal(t, s.System().Latest().NoteKeys(store.NoteRead), []string{"allowed(approve)", "allowed(browse)"})
}

func TestAReloadDoesNotWaitLongForACommit(t *testing.T) {
	withFaults(t, 5*time.Second, func(t *testing.T, s system, _ *faulty) {
		go s.outcome("user:a submit doc:1")
		synctest.Wait()
		start := time.Now()
		OK(t, s.engine.Reload(t.Context(), policy(t, model, "submit", "approve"), files(t, "user:b,owns,doc:1")))
		Equal(t, time.Since(start), time.Second)
		Equal(t, s.outcome("user:a approve doc:1"), pdp.Deny)
		Equal(t, s.all(), edges("user:b owns doc:1"))
	})
}
