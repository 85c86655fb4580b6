package postgres

import (
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

var (
	server    *harness.Postgres
	serverErr error
	oneEdge   = store.Batch{Record: storetest.Records(storetest.Start, storetest.Edge("user:ana", "allowed(pay)", "invoice:1"))}
)

func TestMain(m *testing.M) {
	server, serverErr = harness.StartPostgres()
	status := m.Run()
	if serverErr == nil {
		_ = server.Close()
	}
	os.Exit(status)
}

func newDatabase(t *testing.T) string {
	OK(t, serverErr)
	return Must(server.NewDatabase())(t)
}

func connect(t *testing.T, address, database, namespace string) *Store {
	s := Must(Open(t.Context(), harness.URL(address, database), namespace))(t)
	t.Cleanup(func() { OK(t, s.Close()) })
	return s
}

func contractAt(t *testing.T, address string) {
	storetest.Run(t, func(t *testing.T) storetest.Opener {
		url := harness.URL(address, newDatabase(t))
		return func() store.Store { return Must(Open(t.Context(), url, "default"))(t) }
	})
}

func TestContract(t *testing.T) {
	OK(t, serverErr)
	contractAt(t, server.Address)
}

func TestContractThroughPgBouncer(t *testing.T) {
	OK(t, serverErr)
	bouncer, address, err := server.StartPgBouncer()
	OK(t, err)
	defer bouncer.Stop(9)
	contractAt(t, address)
}

func TestManyStartAtOnce(t *testing.T) {
	database := newDatabase(t)
	url := harness.URL(server.Address, database)
	var all sync.WaitGroup
	for range 10 {
		all.Go(func() {
			if s, err := Open(t.Context(), url, "default"); err != nil {
				t.Error(err)
			} else {
				_ = s.Close()
			}
		})
	}
	all.Wait()
}

func TestNewerTablesAreRefused(t *testing.T) {
	database := newDatabase(t)
	connect(t, server.Address, database, "default")
	OK(t, harness.Exec(harness.URL(server.Address, database), "UPDATE rppm_format SET version = 99"))
	_, err := Open(t.Context(), harness.URL(server.Address, database), "default")
	Fails(t, err, "newer version", "format 99")
}

func TestErrorsDoNotQuoteThePassword(t *testing.T) {
	for _, url := range []string{"postgres://u:hunter2@" + harness.FreeAddress() + "/db", "postgres://u:hunter2%zz@[/db", "host=127.0.0.1 password=hunter2 port=x"} {
		_, err := Open(t.Context(), url, "default")
		Fails(t, err)
		Lacks(t, err.Error(), "hunter2")
	}
}

func TestNamespacesSeeNothingOfEachOther(t *testing.T) {
	database := newDatabase(t)
	a, b := connect(t, server.Address, database, "a"), connect(t, server.Address, database, "b")
	untouched := storetest.Read(t, b)
	storetest.Commit(t, a, store.Batch{Add: []store.Edge{storetest.Edge("u:1", "r", "o:1")}, Record: oneEdge.Record})
	Equal(t, storetest.Read(t, b), untouched)

	before := storetest.Read(t, a)
	storetest.Commit(t, b, store.Batch{Remove: before.Relationships, Erase: []store.Filter{{From: "user:ana"}, store.Filter(oneEdge.Record[0].Edge)}})
	Equal(t, storetest.Read(t, a), before)
}

func TestACommitHintsToOthers(t *testing.T) {
	database := newDatabase(t)
	a, b := connect(t, server.Address, database, "default"), connect(t, server.Address, database, "default")
	Eventually(t, "a hint arrives", func() bool {
		storetest.Commit(t, a, store.Batch{})
		return len(b.Hints()) > 0
	})
	Equal(t, len(a.Hints()), 0)
}

func TestALostAnswerIsLookedUp(t *testing.T) {
	database := newDatabase(t)
	relay := NewRelay(t, server.Address)
	s := connect(t, relay.Address, database, "default")
	at := storetest.Position(t, s)

	relay.Inject(LoseRequest)
	_, err := storetest.Try(s, at, oneEdge)
	if err == nil || errors.Is(err, store.ErrInDoubt) {
		t.Fatalf("a commit that never arrived gave %v; want a plain failure", err)
	}
	Equal(t, storetest.Position(t, s), at)

	relay.Inject(LoseAnswer)
	result := Must(storetest.Try(s, at, store.Batch{Record: oneEdge.Record, Erase: []store.Filter{{From: "user:ana"}}}))(t)
	Equal(t, result, store.Result{Position: storetest.Position(t, s), Erased: 1})

	relay.Inject(LoseAnswerAndGoDown)
	_, err = storetest.Try(s, result.Position, oneEdge)
	Is(t, err, store.ErrInDoubt)
	relay.SetDown(false)
	Eventually(t, "the log shows the commit that was in doubt", func() bool {
		log, err := s.Since(t.Context(), result.Position)
		return err == nil && len(log.Batches) == 1
	})
	Equal(t, relay.Injected.Load(), 3)
}

// With a sequence for revisions, the later commit would be seen first, and the removal never.
func TestAStalledCommitIsNotOvertaken(t *testing.T) {
	database := newDatabase(t)
	stalling, later, poller := connect(t, server.Address, database, "default"), connect(t, server.Address, database, "default"), connect(t, server.Address, database, "default")
	removal := store.Batch{Remove: []store.Edge{storetest.Edge("u:1", "r", "o:1")}}
	at := storetest.Commit(t, stalling, store.Batch{Add: removal.Remove}).Position

	var third sync.WaitGroup
	Must(stalling.Update(t.Context(), at, func(store.Log) (store.Batch, error) {
		third.Go(func() {
			if _, err := storetest.Try(later, at, oneEdge); err != nil {
				t.Error(err)
			}
		})
		Eventually(t, "the third transaction queues", func() (waiting bool) {
			OK(t, poller.pool.QueryRow(t.Context(), `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock')`).Scan(&waiting))
			return waiting
		})
		Equal(t, Must(poller.Since(t.Context(), at))(t), store.Log{End: at})
		return removal, nil
	}))(t)
	third.Wait()
	Equal(t, Must(poller.Since(t.Context(), at))(t).Batches, []store.Batch{removal, oneEdge})
}

func TestAHungSidecarDoesNotHoldUpTheFleet(t *testing.T) {
	database := newDatabase(t)
	hung, other := connect(t, server.Address, database, "default"), connect(t, server.Address, database, "default")
	_, err := hung.Update(t.Context(), storetest.Position(t, hung), func(store.Log) (store.Batch, error) {
		storetest.Commit(t, other, store.Batch{})
		return oneEdge, nil
	})
	Fails(t, err)
	Equal(t, storetest.Read(t, other).History, nil)
}

func TestAConnectionThatFallsSilentMidMessageIsEvicted(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	silent := Must(pgx.Connect(t.Context(), harness.URL(server.Address, database)))(t)
	defer silent.Close(t.Context())
	OK(t, silent.PgConn().Exec(t.Context(), "BEGIN; SELECT FROM rppm_heads FOR UPDATE").Close())
	Must(silent.PgConn().Conn().Write([]byte("P\x00\x00")))(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	Must(s.Update(ctx, storetest.Position(t, s), func(store.Log) (store.Batch, error) { return oneEdge, nil }))(t)
}

func TestALongLogComesInPagesAndIsCompacted(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	start := storetest.Position(t, s)
	for range logPage + 1 {
		storetest.Commit(t, s, oneEdge)
	}
	_, err := storetest.Try(s, start, oneEdge)
	Is(t, err, store.ErrBehind)
	page := Must(s.Since(t.Context(), start))(t)
	Equal(t, [2]any{len(page.Batches), page.More}, [2]any{logPage, true})
	Equal(t, Must(s.Since(t.Context(), page.End))(t).More, false)

	s.lifetime = 0
	for range compactEvery {
		storetest.Commit(t, s, oneEdge)
	}
	_, err = s.Since(t.Context(), page.End)
	Is(t, err, store.ErrLostTrack)
	Equal(t, storetest.Read(t, s).History, oneEdge.Record)
}
