package pip_test

import (
	"context"
	"sync/atomic"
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

// picky is a store that, while it is full, takes every commit but those with one history edge.
type picky struct {
	store.Store
	full atomic.Bool
}

func (p *picky) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	for _, r := range batch.Record {
		if r.Relationship == relationship("user:late allowed(browse) doc:1") && p.full.Load() {
			return store.Result{}, errDisk
		}
	}
	return p.Store.Commit(ctx, at, batch)
}

// withLateHistory has a decision join the backlog during its first flush, and the store refuse that decision's history.
func withLateHistory(t *testing.T, test func(*testing.T, system, *picky)) {
	synctest.Test(t, func(t *testing.T) {
		disk := &picky{Store: memory.New()}
		gate := &gated{Store: disk}
		s := open(t, pip.Options{Store: gate})
		disk.full.Store(true)
		var joined atomic.Bool
		gate.beforeCommit = func(batch store.Batch) {
			if len(batch.Record) > 0 && !joined.Swap(true) {
				s.outcome("user:late browse doc:1")
			}
		}
		s.outcome("user:early browse doc:1")
		test(t, s, disk)
	})
}

func TestAnErasureFailsIfHistoryThatCameLateCannotBeWritten(t *testing.T) {
	withLateHistory(t, func(t *testing.T, s system, disk *picky) {
		Is(t, errorOf(s.EraseHistory(t.Context(), pip.Filter{To: "doc:1"})), errDisk)
		disk.full.Store(false)
		Equal(t, Must(s.EraseHistory(t.Context(), pip.Filter{To: "doc:1"}))(t), 2)
	})
}

func TestANewPolicyDecidesNothingUntilHistoryThatCameLateIsWritten(t *testing.T) {
	withLateHistory(t, func(t *testing.T, s system, disk *picky) {
		OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
		time.Sleep(2 * time.Second)
		Equal(t, s.outcome("user:late approve doc:1"), pdp.Indeterminate)
		disk.full.Store(false)
		time.Sleep(2 * time.Second)
		Equal(t, s.outcome("user:late approve doc:1"), pdp.Deny)
	})
}

func TestHistoryFromASnapshotThatAResyncOvertookIsNotLoaded(t *testing.T) {
	disk := browsed(t, 1)
	s := open(t, pip.Options{Store: disk})
	disk.afterRecord = func(int) {
		disk.afterRecord = nil
		// Memory hears nothing of this erasure, until the write makes it load the store again.
		storetest.Commit(t, disk, store.Batch{Erase: []store.Relationship{relationship("user:000000 allowed(browse) doc:1")}})
		Must(s.Write(t.Context(), edges("user:a owns doc:1"), nil))(t)
	}
	OK(t, s.engine.Reload(t.Context(), policy(t, model, "browse", "approve"), nil))
	s.agreedState(disk)
	Equal(t, [2]any{s.stats().Resyncs, s.stats().History}, [2]any{uint64(1), 0})
}

func TestEachLabelThatLeftTheListOfThoseReadIsLoadedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := newFlakyShared()
		s := open(t, pip.Options{Store: disk})
		for _, label := range []string{"allowed(submit)", "allowed(approve)"} {
			storetest.Commit(t, disk, store.Batch{Notes: []store.Note{{Kind: store.NoteRead, Key: label}}})
			// While its label is off the list, history reaches the store and not the log.
			storetest.Commit(t, disk, store.Batch{Record: records("user:a " + label + " doc:1")})
			disk.log.blankLast()
			storetest.Commit(t, disk, store.Batch{Notes: []store.Note{{Kind: store.NoteRead, Key: label, Value: "{}"}}})
			Must(s.System().Current(t.Context()))(t)
		}
		time.Sleep(time.Second)
		s.agreedState(disk)
		Equal(t, s.stats().History, 2)
	})
}

func TestTheTrailIsNotPrunedPastWhatMemoryHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := memory.New()
		s := open(t, pip.Options{Store: disk, ChangeRetention: time.Second})
		storetest.Commit(t, disk, store.Batch{Changes: []store.Change{{ID: 1, At: time.Now(), Op: store.OpAdd}}})
		time.Sleep(2 * time.Second)
		Equal(t, len(storetest.Read(t, disk).Changes), 1)
		Must(s.Write(t.Context(), edges("user:a owns doc:1"), nil))(t)
		time.Sleep(2 * time.Second)
		Equal(t, len(storetest.Read(t, disk).Changes), 0)
	})
}
