package postgres

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/internal/rig/storetest"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
)

// takeLock runs a statement in a transaction that lasts until the test ends.
func takeLock(t *testing.T, url, statement string) {
	session := Must(pgx.Connect(t.Context(), url))(t)
	t.Cleanup(func() { _ = session.Close(context.Background()) })
	OK(t, session.PgConn().Exec(t.Context(), "BEGIN; "+statement).Close())
}

func TestACommitThatIsWrittenIsInDoubtIfItsSecondTransactionFails(t *testing.T) {
	database := newDatabase(t)
	s, url := connect(t, server.Address, database, "default"), harness.URL(server.Address, database)
	takeLock(t, url, "SELECT pg_advisory_xact_lock(7)")
	for want, body := range map[string]string{
		lockNotAvailable: "SELECT pg_advisory_xact_lock(7)",
		"the log lacks":  "SELECT",
	} {
		// Only the second transaction calls this function.
		OK(t, harness.Exec(url, `ALTER FUNCTION rppm_since RENAME TO real_since;
			CREATE FUNCTION rppm_since(text, bigint, bigint, integer, bigint) RETURNS void
			LANGUAGE sql SET lock_timeout = '1ms' AS '`+body+`'`))
		base := storetest.Position(t, s)
		c := commit{base: base, token: base.Revision + 1}
		c.message = Must(s.commitMessage(base, c.token, &oneEdge))(t)
		_, got, cause := s.sendCommit(t.Context(), c)
		Fails(t, cause, want)
		written := storetest.Position(t, s)
		Equal(t, [2]any{got, written.Revision}, [2]any{unknown, base.Revision + 1})

		OK(t, harness.Exec(url, "DROP FUNCTION rppm_since; ALTER FUNCTION real_since RENAME TO rppm_since"))
		Equal(t, Must(s.resolveDoubt(t.Context(), c, cause))(t).Position, written)
		Equal(t, storetest.Position(t, s), written)
	}
}

type writerFunc func(text string)

func (f writerFunc) Write(text []byte) (int, error) {
	f(string(text))
	return len(text), nil
}

func TestALockThatStaysRefusesACommitButEndsNoDoubt(t *testing.T) {
	database := newDatabase(t)
	connect(t, server.Address, database, "default")
	url, user := harness.URL(server.Address, database), "plain"+database
	OK(t, harness.Exec(url, "ALTER FUNCTION rppm_commit SET lock_timeout = '1ms'; "+
		"CREATE ROLE "+user+" LOGIN; GRANT ALL ON ALL TABLES IN SCHEMA public TO "+user))

	// The caller gives up when the sidecar says that it cannot free the lock.
	var giveUp context.CancelFunc
	untilWarned := func() (ctx context.Context) {
		ctx, giveUp = context.WithCancel(t.Context())
		return ctx
	}
	log := slog.New(slog.NewTextHandler(writerFunc(func(line string) {
		if strings.Contains(line, "another user's session") {
			giveUp()
		}
	}), nil))
	s := Must(Open(t.Context(), strings.Replace(url, "rppm@", user+"@", 1), "default", store.Options{Log: log}))(t)
	defer s.Close()
	base := storetest.Position(t, s)
	takeLock(t, url, "SELECT FROM rppm_heads FOR UPDATE")

	_, err := s.Commit(untilWarned(), base, oneEdge)
	Equal(t, [2]any{codeOf(err), errors.Is(err, store.ErrInDoubt)}, [2]any{lockNotAvailable, false})
	c := commit{base: base, token: 1, message: Must(s.commitMessage(base, 1, &oneEdge))(t)}
	_, err = s.resolveDoubt(untilWarned(), c, errors.New("no answer"))
	Is(t, err, store.ErrInDoubt)
	Equal(t, storetest.Position(t, s), base)
}

func TestTextThatWouldSplitARowIsRefused(t *testing.T) {
	s := connect(t, server.Address, newDatabase(t), "default")
	before := storetest.Read(t, s)
	for _, name := range []string{"user:a\tb", "user:a\nb", "user:a\x00b"} {
		records := storetest.Records(storetest.Start, paid, storetest.Relationship(name, "allowed(pay)", "invoice:1"))
		_, err := storetest.Try(s, before.Position, store.Batch{Record: records})
		Fails(t, err, "control character")
		_, err = s.Audit(t.Context(), before.Position, records)
		Fails(t, err, "control character")
	}
	Equal(t, storetest.Read(t, s), before)
}

func TestALogEntryThatCannotBeReadIsNotSkipped(t *testing.T) {
	database := newDatabase(t)
	s := connect(t, server.Address, database, "default")
	start := storetest.Position(t, s)
	storetest.Commit(t, s, oneEdge)
	for text, want := range map[string]string{
		`{`:                          "JSON",
		`{"format":99}`:              "format 99",
		`{"record":[["a","b","c"]]}`: "1 records have 0 times",
	} {
		OK(t, harness.Exec(harness.URL(server.Address, database), "UPDATE rppm_log SET changes = "+literal(text)))
		_, err := s.Since(t.Context(), start)
		Fails(t, err, "log entry", want)
	}
}

func TestAPositionThatTheDatabaseNeverReachedIsNotConfirmed(t *testing.T) {
	s := connect(t, server.Address, newDatabase(t), "default")
	Fails(t, s.confirm(t.Context(), storetest.Position(t, s).Next(), true), "has changed meanwhile")
}
