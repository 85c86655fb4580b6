package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

func TestALostMessageIsSentAgainAndCountsOnce(t *testing.T) {
	t.Parallel()
	database := newDatabase(t)
	relay := NewRelay(t, server.Address)
	s := connect(t, relay.Address, database, "default")
	for _, fault := range []Fault{LoseRequest, LoseAnswer} {
		relay.Inject(fault)
		result := storetest.Commit(t, s, store.Batch{Record: oneEdge.Record, Erase: []store.Relationship{oneEdge.Record[0].Relationship}})
		Equal(t, [2]any{result.Position, result.Erased}, [2]any{storetest.Position(t, s), 1})
	}

	at := storetest.Position(t, s)
	relay.Inject(LoseAnswerAndGoDown)
	_, err := storetest.Try(s, at, oneEdge)
	Is(t, err, store.ErrInDoubt)
	relay.SetDown(false)
	Eventually(t, "the log shows the commit that was in doubt", func() bool {
		log, err := s.Since(t.Context(), at)
		return err == nil && len(log.Entries) == 1
	})
	Equal(t, relay.Injected.Load(), 3)
}

func TestOnlyTheLogCanEndADoubt(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	resend := func(base store.Position) error {
		c := commit{base: base, token: 1, message: Must(s.commitMessage(base, 1, &store.Batch{Basis: store.Basis{store.AnyCommit}}))(t)}
		_, err := s.resolveDoubt(t.Context(), c, errors.New("no answer"))
		return err
	}
	old := storetest.Position(t, s)
	storetest.Commit(t, s, oneEdge)
	Is(t, resend(old), store.ErrBehind)
	Is(t, resend(store.Position{Revision: old.Revision, Token: old.Token + 1}), store.ErrInDoubt)
}

func TestAStatementThatFailsLeavesNoDoubt(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	OK(t, harness.Exec(harness.URL(server.Address, database), "ALTER TABLE rppm_log ADD CONSTRAINT never CHECK (false) NOT VALID"))
	_, err := storetest.Try(s, storetest.Position(t, s), oneEdge)
	Fails(t, err, "never")
	Equal(t, [2]any{errors.Is(err, store.ErrInDoubt), len(storetest.Read(t, s).History)}, [2]any{false, 0})
}

func TestACommitPassesOverOnlyThoseThatTouchedNothingItRead(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	edge := storetest.Relationship("user:Zoë", "allowed(pay)", "invoice:1")
	for _, format := range []int{1, 2} {
		at := storetest.Commit(t, s, store.Batch{}).Position
		storetest.Commit(t, s, store.Batch{Record: storetest.Records(storetest.Start, edge)})
		if format == 1 { // whose entries say nothing of topics
			OK(t, harness.Exec(harness.URL(server.Address, database), "UPDATE rppm_log SET touches = NULL"))
		}
		for topic, conflicts := range map[store.Topic]bool{
			store.AnyEdge("user:Zoë"): true, store.AnyEdge("invoice:1"): true, store.AnyCommit: true,
			store.EdgeList("user:Zoë", "allowed(pay)", false): true, store.EdgeList("invoice:1", "allowed(*)", true): true,
			store.AnyEdge("user:ana"): false, store.EdgeList("user:Zoë", "allowed(pay)", true): false, store.EdgeList("invoice:1", "allowed(view)", true): false,
		} {
			result, err := storetest.Try(s, at, store.Batch{Basis: store.Basis{topic}})
			if conflicts {
				Is(t, err, store.ErrBehind)
				continue
			}
			OK(t, err)
			Equal(t, [2]any{result.Missed[0].Record[0].Relationship, uint64(len(result.Missed))}, [2]any{edge, result.Position.Revision - at.Revision - 1})
		}
	}
	at := storetest.Position(t, s)
	storetest.Commit(t, s, store.Batch{Cancel: []store.Filter{{From: "user:ben"}}})
	_, err := storetest.Try(s, at, oneEdge)
	Is(t, err, store.ErrBehind)
}

func TestASidecarThatStallsInMidMessageHoldsNoLock(t *testing.T) {
	t.Parallel()
	database, relay := newDatabase(t), NewRelay(t, server.Address)
	stalling, other := connect(t, relay.Address, database, "default"), connect(t, server.Address, database, "default")
	at := storetest.Position(t, stalling)
	ctx, cancel := context.WithCancel(t.Context())
	var stalled sync.WaitGroup
	relay.Inject(Stall)
	stalled.Go(func() { _, _ = stalling.Commit(ctx, at, oneEdge) })
	Eventually(t, "it stalls", func() bool { return relay.Injected.Load() == 1 })
	OK(t, harness.Exec(harness.URL(server.Address, database), "SELECT FROM rppm_heads FOR UPDATE NOWAIT"))
	storetest.Commit(t, other, store.Batch{})
	cancel()
	stalled.Wait()
}

func TestAnotherUsersSessionThatStallsWithTheLockIsEvicted(t *testing.T) {
	t.Parallel()
	database := newDatabase(t)
	connect(t, server.Address, database, "default")
	url := harness.URL(server.Address, database)
	as := func(user string) string {
		user += database
		OK(t, harness.Exec(url, fmt.Sprintf("CREATE ROLE %s LOGIN IN ROLE pg_read_all_stats, pg_signal_backend; GRANT ALL ON ALL TABLES IN SCHEMA public TO %[1]s", user)))
		return strings.Replace(url, "rppm@", user+"@", 1)
	}
	s := Must(Open(t.Context(), as("one"), "default", quietly))(t)
	defer s.Close()
	silent := Must(pgx.Connect(t.Context(), as("two")))(t)
	defer silent.Close(t.Context())
	OK(t, silent.PgConn().Exec(t.Context(), "BEGIN; SELECT FROM rppm_heads FOR UPDATE").Close())
	Must(silent.PgConn().Conn().Write([]byte("P\x00\x00")))(t)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	Must(s.Commit(ctx, storetest.Position(t, s), oneEdge))(t)
}

func TestAuditTakesNoRevisionAndLeavesOutWhatIsRead(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	at := storetest.Commit(t, s, store.Batch{Notes: []store.Note{{Kind: store.NoteRead, Key: "allowed(pay)", Value: "{}"}, {Kind: store.NoteRead, Key: "denied(*)", Value: "{}"}}}).Position
	plain := storetest.Records(storetest.Start, storetest.Relationship("u:1", "allowed(view)", "o:1"))
	all := slices.Concat(oneEdge.Record, plain, storetest.Records(storetest.Start, storetest.Relationship("u:1", "denied(view)", "o:1")))
	for range 2 {
		Equal(t, slices.Sorted(slices.Values(Must(s.Audit(t.Context(), at, all))(t))), []string{"allowed(pay)", "denied(view)"})
	}
	got := storetest.Read(t, s)
	Equal(t, [3]any{got.Position, got.History, got.Labels}, [3]any{at, plain, map[string]int64{"allowed(view)": 1}})

	storetest.Commit(t, s, store.Batch{Cancel: []store.Filter{{From: "u:1"}}, Erase: []store.Relationship{plain[0].Relationship}})
	_, err := s.Audit(t.Context(), at, plain)
	Is(t, err, store.ErrBehind)
	Equal(t, storetest.Read(t, s).History, nil)
}

func TestALongLogComesInPages(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	start := storetest.Position(t, s)
	for i := range 4 {
		storetest.Commit(t, s, store.Batch{Notes: []store.Note{{Kind: store.NoteTrail, Key: fmt.Sprint(i), Value: strings.Repeat("1", pageBytes*2/5)}}})
	}
	_, err := storetest.Try(s, start, oneEdge)
	Is(t, err, store.ErrBehind)
	page := Must(s.Since(t.Context(), start))(t)
	Equal(t, [2]any{len(page.Entries), page.More}, [2]any{3, true})
	Equal(t, Must(s.Since(t.Context(), page.Entries[2].Position))(t).More, false)
}

func TestTheLogOfAQuietNamespaceForgetsNames(t *testing.T) {
	t.Parallel()
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	start := storetest.Position(t, s)
	storetest.Commit(t, s, oneEdge)
	end := storetest.Commit(t, s, store.Batch{Erase: []store.Relationship{oneEdge.Record[0].Relationship}}).Position
	OK(t, harness.Exec(harness.URL(server.Address, database), "UPDATE rppm_log SET at = at - interval '290 seconds'"))
	Eventually(t, "the entries go", func() bool {
		return Must(s.send(t.Context(), "SELECT count(*) FROM rppm_log"))(t).first("count", 0) == "0"
	})
	_, err := s.Since(t.Context(), start)
	Is(t, err, store.ErrLostTrack)
	Equal(t, Must(s.Since(t.Context(), end))(t), store.Log{})
	storetest.Commit(t, s, oneEdge)
}
