package pdp_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// startWithDuty lets Ana do anything to doc:1, but not both write and sign it. So those two need a commit.
func startWithDuty(t *testing.T, options pip.Options) system {
	spec := allowing("always")
	spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: "viewer", Match: []pdp.Condition{{Path: "member ; viewer"}}})
	spec.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"write", "sign"}}}
	return startOn(t, options, groups, spec, pdp.CacheOptions{}, edges("user:ana member group:a", "group:a viewer doc:1")...)
}

// meanwhile returns a request whose post-check calls do, and so does it between the two passes.
func meanwhile(words string, do func()) pdp.Request {
	r := request(words)
	r.PostCheck = func(context.Context, string, string, string, []string) (bool, error) {
		do()
		return true, nil
	}
	return r
}

func TestAPermitThatOnlyItsCommitFindsStillGetsItsPostCheck(t *testing.T) {
	s := startWithDuty(t, pip.Options{SyncAlways: true})
	s.ask(t, "user:ana write doc:1")
	forget := sync.OnceFunc(func() { Must(s.graph.EraseHistory(t.Context(), pip.Filter{From: "user:ana"}))(t) })
	sign := request("user:ana sign doc:1")
	sign.PostCheck = func(context.Context, string, string, string, []string) (bool, error) { return false, nil }

	decision, index, err := s.DecideTogether(t.Context(), []pdp.Request{meanwhile("user:ana read doc:1", forget), sign})
	OK(t, err)
	Equal(t, [3]any{decision.Outcome, decision.DecidedBy, index}, [3]any{pdp.Deny, pdp.ByPostCheck, 1})
}

func TestADecisionThatIsAlwaysOvertakenGivesUp(t *testing.T) {
	s := startWithDuty(t, pip.Options{})
	remove, add := edges("group:a viewer doc:1"), edges()
	_, err := s.Decide(t.Context(), meanwhile("user:ana write doc:1", func() {
		Must(s.graph.Write(t.Context(), add, remove))(t)
		add, remove = remove, add
	}))
	Fails(t, err, "kept overtaking")
	Equal(t, s.history(t), nil)
}

// A lateContext is cancelled for all but the first look after it is armed. It never wakes anyone who waits.
type lateContext struct {
	context.Context
	armed atomic.Bool
	looks atomic.Int32
}

func (c *lateContext) Err() error {
	if c.armed.Load() && c.looks.Add(1) > 1 {
		return context.Canceled
	}
	return nil
}

func TestACallerThatGivesUpDuringItsCommitLeavesNoHistory(t *testing.T) {
	// This policy needs no search, which would look at the context too.
	s := startOn(t, pip.Options{SyncAlways: true}, groups, allowing("always"), pdp.CacheOptions{})
	ctx := &lateContext{Context: t.Context()}
	_, err := s.Decide(ctx, meanwhile("user:ana write doc:1", func() { ctx.armed.Store(true) }))
	Is(t, err, context.Canceled)
	Equal(t, s.history(t), nil)
}

var errFull = errors.New("no space left")

type fillingStore struct {
	store.Store
	full atomic.Bool
}

func (s *fillingStore) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	if s.full.Swap(false) {
		return store.Result{}, errFull
	}
	return s.Store.Commit(ctx, at, batch)
}

func TestAPermitThatCannotBeRecordedIsNotGiven(t *testing.T) {
	disk := &fillingStore{Store: memory.New()}
	s := startWithDuty(t, pip.Options{Store: disk})
	decision, err := s.Decide(t.Context(), meanwhile("user:ana write doc:1", func() { disk.full.Store(true) }))
	Is(t, err, errFull)
	Equal(t, decision.Outcome, pdp.Indeterminate)

	// Nor is one whose history would have been written in the background.
	s = startWithDuty(t, pip.Options{})
	_, err = s.Decide(t.Context(), meanwhile("user:ana read doc:1", func() { OK(t, s.graph.Close()) }))
	Fails(t, err, "closed")
}

func TestACheckIsNotDecidedWithoutTheHistoryOfTheOneBefore(t *testing.T) {
	spec := allowing("always")
	spec.Principals[0].Unless = []pdp.Condition{{Path: "allowed(*)"}}
	s := start(t, groups, spec, pdp.CacheOptions{})
	labels := s.graph.System().Labels()
	for i := 0; labels.Admit("allowed(new)") == nil; i++ {
		Must(labels.Key(fmt.Sprintf("allowed(a%d)", i)))(t)
	}
	check := request("user:ana new doc:1")
	check.DryRun = true
	_, _, err := s.DecideTogether(t.Context(), []pdp.Request{check, check})
	Fails(t, err, "cannot record allowed(new)")
}

func TestAReservationOutlastsTheWithdrawalOfOneOfItsPermits(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{})
	system := b.graph.System()
	withdraw := func(id string) { Must(system.Settle(t.Context(), settle.Settlement{ID: id, Withdraw: true}))(t) }
	for _, id := range []string{"first", "second"} {
		note := &eval.Unsettled{ID: id, Withdrawable: true}
		Equal(t, b.ask(eval.Options{Unsettled: note}, "user:a", "read file:0"), "1 permit rules[0]")
		reserved := slices.Contains(note.Recorded, store.Relationship(edge("user:a interested(w) company:0")))
		Equal(t, [3]any{system.Latest().Unsettled(id) != nil, note.Walled, reserved}, [3]any{true, true, true})
	}

	withdraw("first")
	refused := &eval.Unsettled{ID: "refused", Withdrawable: true}
	Equal(t, b.ask(eval.Options{Unsettled: refused}, "user:a", "read file:1"), "1 deny chinese_walls:w")
	Equal(t, [2]any{system.Latest().Unsettled("refused") != nil, len(refused.Recorded)}, [2]any{false, 0})

	withdraw("second")
	Equal(t, b.ask(eval.Options{}, "user:a", "read file:1"), "1 permit rules[0]")
}
