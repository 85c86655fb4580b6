package pip_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func errorOf[T any](_ T, err error) error { return err }

func relationship(words string) store.Relationship { return store.Relationship(edges(words)[0]) }

func records(words string) []store.Record {
	return storetest.Records(storetest.Start, relationship(words))
}

type operation func(context.Context, system) error

// operations each change what trial.run has set up, or else only read it.
var operations = map[string]operation{
	"decide": func(ctx context.Context, s system) error {
		d, err := s.decide(ctx, "user:b submit doc:1")
		Equal(s.t, d.Outcome == pdp.Permit, err == nil)
		return err
	},
	"write": func(ctx context.Context, s system) error {
		return errorOf(s.Write(ctx, edges("user:b owns doc:1"), edges("user:a owns doc:1")))
	},
	"remove all": func(ctx context.Context, s system) error {
		return errorOf(s.RemoveAll(ctx, pip.Filter{From: "user:a"}))
	},
	"erase": func(ctx context.Context, s system) error {
		return errorOf(s.EraseHistory(ctx, pip.Filter{From: "user:a"}))
	},
	"withdraw": func(ctx context.Context, s system) error {
		return errorOf(s.System().Settle(ctx, settle.Settlement{ID: "1", Withdraw: true}))
	},
	"settle late": func(ctx context.Context, s system) error {
		effects := adding("user:c owns doc:3")
		effects.Remove = patterns("* owns doc:1")
		return errorOf(s.System().Settle(ctx, settle.Settlement{ID: "1", Late: true, Effects: effects}))
	},
	"import": func(ctx context.Context, s system) error {
		return s.System().Import(ctx, store.Batch{
			Add: storetest.Plain(relationship("user:c owns doc:3")), Record: records("user:c allowed(submit) doc:3"),
		})
	},
	"reload": func(ctx context.Context, s system) error {
		err := s.engine.Reload(ctx, policy(s.t, model, "submit", "approve", "browse"), nil)
		if err == nil {
			Equal(s.t, s.outcome("user:queued approve doc:1") == pdp.Permit, false)
		}
		return err
	},
	"find a request": func(ctx context.Context, s system) error { return errorOf(s.System().FindUnsettled(ctx, "1")) },
	"list history": func(ctx context.Context, s system) error {
		page, err := s.History(ctx, pip.Filter{}, pip.Relationship{}, 10)
		Equal(s.t, len(page) == 4, err == nil)
		return err
	},
}

// A mishap is what befalls one call to the store.
type mishap string

const (
	failsOnce     mishap = "fails once"
	staysDown     mishap = "stays down"
	callerGivesUp mishap = "the caller gives up"
)

// A trial is one run of an operation, in which a mishap befalls the nth call to the store. None does if n is 0.
type trial struct {
	shared bool
	mishap mishap
	n      int64
}

// run returns the state that the graph comes to once the store works again, the calls that the operation made, and its error.
func (c trial) run(t *testing.T, do operation) (state string, calls int64, err error) {
	synctest.Test(t, func(t *testing.T) {
		disk := &flaky{Store: memory.New()}
		options := pip.Options{Store: disk}
		if c.shared {
			shared := newFlakyShared()
			disk, options.Store = shared.flaky, shared
		}
		s := open(t, options)
		Must(s.Write(t.Context(), edges("user:a owns doc:1", "user:a owns doc:2"), nil))(t)
		s.reserve("1", "user:a allowed(submit) doc:1")
		for _, words := range []string{"user:a submit doc:2", "user:firm submit doc:1", "user:queued browse doc:1"} {
			Equal(t, s.outcome(words), pdp.Permit)
		}
		// Memory lacks this commit, so the operation has to catch up, or to load the store again.
		storetest.Commit(t, disk, store.Batch{Add: storetest.Plain(relationship("user:a knows user:b"))})

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var count atomic.Int64
		disk.inject(func() error {
			call := count.Add(1)
			switch {
			case call == c.n && c.mishap == callerGivesUp:
				cancel()
			case call == c.n, call > c.n && c.mishap == staysDown:
				return errDisk
			}
			return nil
		})
		err = do(ctx, s)
		calls = count.Load()
		time.Sleep(time.Second) // the workers meet the fault too
		Equal(t, s.outcome("user:firm approve doc:1") == pdp.Permit, false)

		disk.mend()
		time.Sleep(2 * time.Second)
		OK(t, s.Ready())
		state = s.agreedState(disk)
	})
	return state, calls, err
}

// agreedState checks that memory has just what it should of the store, and describes that and what the policy reads.
func (s system) agreedState(disk store.Store) string {
	view, contents := s.System().Latest(), storetest.Read(s.t, disk)
	var all, wanted, inMemory []store.Relationship
	for _, e := range contents.Relationships {
		all, wanted = append(all, e.Relationship), append(wanted, e.Relationship)
	}
	for _, r := range contents.History {
		all = append(all, r.Relationship)
		if view.Setup.Reads.Has(r.Label) {
			wanted = append(wanted, r.Relationship)
		}
	}
	for e := range view.Edges() {
		inMemory = append(inMemory, view.Spell(e))
	}
	slices.SortFunc(wanted, store.Relationship.Compare)
	slices.SortFunc(inMemory, store.Relationship.Compare)
	Equal(s.t, inMemory, wanted)
	var requests []string
	for _, n := range contents.Notes {
		if n.Kind == store.NoteUnsettled {
			requests = append(requests, n.Key)
		}
	}
	Equal(s.t, view.NoteKeys(store.NoteUnsettled), requests)
	return fmt.Sprint(all, requests, view.Setup.Reads)
}

func TestAnOperationIsWholeOrAbsentWhicheverCallToTheStoreFails(t *testing.T) {
	for name, do := range operations {
		for _, shared := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", shared ", shared), func(t *testing.T) { sweep(t, shared, do) })
		}
	}
}

func sweep(t *testing.T, shared bool, do operation) {
	// The flush of the backlog brings memory up to date in the end, so even this agrees with the store.
	absent, _, _ := trial{shared: shared}.run(t, func(context.Context, system) error { return nil })
	whole, calls, err := trial{shared: shared}.run(t, do)
	OK(t, err)
	for _, mishap := range []mishap{failsOnce, staysDown, callerGivesUp} {
		for n := int64(1); n <= calls; n++ {
			state, _, err := trial{shared, mishap, n}.run(t, do)
			mayBeWhole := err == nil || errors.Is(err, store.ErrInDoubt)
			truthful := state == whole && mayBeWhole || state == absent && err != nil
			if !truthful {
				t.Errorf("call %d, %s: the error is %v, and the state is\n%s\nwhole:  %s\nabsent: %s", n, mishap, err, state, whole, absent)
			}
		}
	}
}

func TestPruningFinishesWhicheverCallToTheStoreFails(t *testing.T) {
	history, trail := pip.Options{Retention: time.Minute}, pip.Options{ChangeRetention: time.Minute}
	sweepPruning(t, history, [2]int{1, 1})
	sweepPruning(t, trail, [2]int{2, 0})
}

// sweepPruning is given how many history edges and changes are to be left.
func sweepPruning(t *testing.T, options pip.Options, left [2]int) {
	for n, reached := int64(1), true; reached; n++ {
		synctest.Test(t, func(t *testing.T) {
			disk := &flaky{Store: memory.New()}
			options.Store = disk
			s := open(t, options)
			Must(s.Write(t.Context(), edges("user:a owns doc:1"), nil))(t)
			s.outcome("user:a submit doc:1")
			s.outcome("user:a browse doc:1")
			time.Sleep(55 * time.Second)

			var count atomic.Int64
			disk.inject(func() error {
				if count.Add(1) == n {
					return errDisk
				}
				return nil
			})
			time.Sleep(15 * time.Second)
			reached = count.Load() >= n
			disk.mend()
			time.Sleep(time.Minute)
			s.agreedState(disk)
			Equal(t, [2]int{len(s.history()), len(storetest.Read(t, disk).Changes)}, left)
		})
	}
}

func TestAnExpiredRelationshipGoesOnceTheStoreWorksAgain(t *testing.T) {
	withFaults(t, 0, func(t *testing.T, s system, disk *faulty) {
		expiring := pip.Edge{Relationship: edges("user:a owns doc:1")[0], Expires: time.Now().Add(time.Second)}
		Must(s.WriteEdges(t.Context(), []pip.Addition{{Edge: expiring}}, nil))(t)
		for _, kept := range []int{1, 0} {
			disk.failing.Store(kept == 1)
			time.Sleep(65 * time.Minute)
			s.agreedState(disk)
			Equal(t, len(storetest.Read(t, disk).Relationships), kept)
		}
	})
}

func TestALargeErasureThatFailsCountsItsStepsAndCanBeRepeated(t *testing.T) {
	disk := &flaky{Store: browsed(t, 5000)}
	s := open(t, pip.Options{Store: disk})
	before := s.stats().Revision
	disk.inject(func() error {
		if s.stats().Revision > before {
			return errDisk
		}
		return nil
	})
	erased, err := s.EraseHistory(t.Context(), pip.Filter{To: "doc:1"})
	Is(t, err, errDisk)
	disk.mend()
	Equal(t, [2]int{erased, len(s.history())}, [2]int{4096, 904})
	Equal(t, Must(s.EraseHistory(t.Context(), pip.Filter{To: "doc:1"}))(t), 904)
}
