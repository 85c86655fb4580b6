package postgres

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pip"
)

var (
	paid       = oneEdge.Record[0].Relationship
	errDamaged = errors.New("damaged")
)

// A lagging store lets a test fix the order of a race.
type lagging struct {
	*Store
	behind      atomic.Bool // Since gives no news, until the database refuses a write
	damaged     atomic.Bool // neither the log nor a snapshot can be read
	beforeAudit atomic.Pointer[func()]
}

func (l *lagging) Since(ctx context.Context, at store.Position) (store.Log, error) {
	if l.damaged.Load() {
		return store.Log{}, store.ErrLostTrack
	}
	log, err := l.Store.Since(ctx, at)
	if l.behind.Load() {
		return store.Log{}, nil
	}
	return log, err
}

func (l *lagging) Read(ctx context.Context, read func(store.Snapshot) error) error {
	if l.damaged.Load() {
		return errDamaged
	}
	return l.Store.Read(ctx, read)
}

func (l *lagging) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	result, err := l.Store.Commit(ctx, at, batch)
	if err != nil {
		l.behind.Store(false)
	}
	return result, err
}

func (l *lagging) Audit(ctx context.Context, at store.Position, records []store.Record) ([]string, error) {
	if before := l.beforeAudit.Swap(nil); before != nil {
		(*before)()
	}
	read, err := l.Store.Audit(ctx, at, records)
	if err != nil {
		l.behind.Store(false)
	}
	return read, err
}

// A sidecar is a graph on a shared store, whose policy reads some history.
type sidecar struct {
	*pip.Graph
	store *lagging
	t     *testing.T
}

func startSidecar(t *testing.T, database string, options pip.Options, reads ...string) sidecar {
	s := &lagging{Store: Must(Open(t.Context(), harness.URL(server.Address, database), "default", quietly))(t)}
	options.Store, options.Logger = s, Quiet
	model := pip.Model{Types: []string{"user", "invoice"}, Labels: map[string][]string{"owns": {"user -> invoice"}}}
	g := Must(pip.Open(t.Context(), model, options))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	OK(t, g.System().Reconfigure(t.Context(), graph.Setup{Model: Must(model.Compile())(t), Reads: reads}, nil))
	return sidecar{g, s, t}
}

func startPair(t *testing.T) (first, second sidecar) {
	database := newDatabase(t)
	return startSidecar(t, database, pip.Options{}, paid.Label), startSidecar(t, database, pip.Options{}, paid.Label)
}

// fallBehind catches up, and then hears of no more commits.
func (s sidecar) fallBehind() {
	Must(s.System().Current(s.t.Context()))(s.t)
	s.store.behind.Store(true)
}

func (s sidecar) isPaid() bool { return s.System().Latest().HolderBitsOf(paid) != 0 }

// pay reserves the invoice, unless it is paid.
func (s sidecar) pay(id string) (permitted bool) {
	OK(s.t, s.System().Commit(s.t.Context(), 1, func(v *graph.View) graph.Recording {
		permitted = v.HolderBitsOf(paid) == 0
		if !permitted {
			return graph.Recording{}
		}
		request := &settle.Unsettled{ID: id, Subject: paid.From}
		return graph.Recording{Edges: []store.Relationship{paid}, Unsettled: request, Withdrawable: true}
	}))
	return permitted
}

// recordPaid reads nothing, and adds firm history.
func (s sidecar) recordPaid() {
	recording := graph.Recording{Edges: []store.Relationship{paid}}
	OK(s.t, s.System().Commit(s.t.Context(), 1, func(*graph.View) graph.Recording { return recording }))
}

func (s sidecar) settle(settlement settle.Settlement) error {
	_, err := s.System().Settle(s.t.Context(), settlement)
	return err
}

func (s sidecar) queue(r store.Relationship) {
	Equal(s.t, Must(s.System().Defer(s.t.Context(), s.System().Latest(), r))(s.t), true)
}

func TestASecondPaymentLosesUntilTheFirstIsWithdrawn(t *testing.T) {
	first, second := startPair(t)
	second.fallBehind()
	Equal(t, [2]bool{first.pay("1"), second.pay("2")}, [2]bool{true, false})
	OK(t, first.settle(settle.Settlement{ID: "1", Withdraw: true}))
	Equal(t, second.pay("3"), true)
}

func TestAFirmPermitOutlastsAReservationThatItHadNotHeardOf(t *testing.T) {
	first, second := startPair(t)
	second.fallBehind()
	first.pay("1")
	second.recordPaid()
	OK(t, first.settle(settle.Settlement{ID: "1", Withdraw: true}))
	Equal(t, len(storetest.Read(t, first.store).History), 1)
}

func TestForgettingReachesARequestThatItHadNotHeardOf(t *testing.T) {
	first, second := startPair(t)
	Must(first.Write(t.Context(), []pip.Relationship{{From: "user:ben", Label: "owns", To: "invoice:1"}}, nil))(t)
	second.fallBehind()
	effects := settle.Effects{Add: []settle.Added{{Pattern: settle.Pattern{From: "user:ana", Label: "owns", To: "invoice:1"}}}}
	OK(t, first.System().Unsettle(t.Context(), settle.Unsettled{ID: "1", Subject: "user:ana", Adds: []string{"invoice:1"}}))
	OK(t, second.settle(settle.Settlement{Effects: settle.Effects{Forget: []string{"invoice:1"}}}))
	Is(t, first.settle(settle.Settlement{ID: "1", Effects: effects}), settle.ErrForgotten)
}

func TestACommitThatPassesOverAnErasureComesAfterItInMemoryToo(t *testing.T) {
	first, second := startPair(t)
	second.fallBehind()
	storetest.Commit(t, first.store, store.Batch{Erase: []store.Relationship{paid}})
	second.recordPaid()
	Equal(t, [2]any{second.isPaid(), second.System().Stats().Conflicts}, [2]any{true, uint64(0)})
}

func TestTheBacklogCommitsOnlyWhatSomeSidecarReads(t *testing.T) {
	database := newDatabase(t)
	reader, writer := startSidecar(t, database, pip.Options{}, paid.Label), startSidecar(t, database, pip.Options{})
	before := storetest.Position(t, reader.store)
	writer.queue(storetest.Relationship("user:ana", "allowed(view)", "invoice:1"))
	OK(t, writer.System().Flush(t.Context()))
	Equal(t, storetest.Position(t, reader.store), before)

	writer.queue(storetest.Relationship("user:ben", "allowed(view)", "invoice:1"))
	writer.queue(paid)
	OK(t, writer.System().Flush(t.Context()))
	log := Must(reader.store.Since(t.Context(), before))(t)
	Equal(t, [2]int{len(log.Entries[0].Record), len(storetest.Read(t, reader.store).History)}, [2]int{1, 3})
	Eventually(t, "the reader has it", reader.isPaid)
}

func TestAnErasureReachesAnotherSidecarsBacklog(t *testing.T) {
	for _, logIsGone := range []bool{false, true} {
		database := newDatabase(t)
		eraser, writer := startSidecar(t, database, pip.Options{}), startSidecar(t, database, pip.Options{})
		writer.fallBehind()
		auditing, erased := make(chan struct{}), make(chan struct{})
		writer.store.beforeAudit.Store(new(func() {
			close(auditing)
			<-erased
		}))
		writer.queue(paid)
		<-auditing
		_, err := eraser.EraseHistory(t.Context(), pip.Filter{From: paid.From})
		if logIsGone {
			err = errors.Join(err, harness.Exec(harness.URL(server.Address, database), "DELETE FROM rppm_log"))
		}
		close(erased)
		OK(t, err)
		OK(t, writer.System().Flush(t.Context()))
		Equal(t, [2]any{len(storetest.Read(t, eraser.store).History), writer.System().Stats().Resyncs > 0}, [2]any{0, logIsGone})
	}
}

func TestASidecarThatCannotFollowTheStoreStopsDeciding(t *testing.T) {
	s := startSidecar(t, newDatabase(t), pip.Options{MaxStaleness: 200 * time.Millisecond})
	s.store.damaged.Store(true)
	Eventually(t, "it is stale, and says why", func() bool { return errors.Is(s.Ready(), errDamaged) })
	_, err := s.System().View()
	Fails(t, err, "no news from the store")
	s.store.damaged.Store(false)
	Eventually(t, "it recovers", func() bool { return s.Ready() == nil })
}
