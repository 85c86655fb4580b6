package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rppm/rppm/internal/store"
)

const (
	// settings undo whatever the server or the role has set that would cut our work short, hide rows or
	// warnings, or answer a commit before it is on disk. Each lasts for one transaction, for a pooler's sake.
	settings = `SET LOCAL statement_timeout = 0; SELECT set_config('lock_timeout', '2500ms', true), set_config('row_security', 'off', true),
		set_config('client_min_messages', 'warning', true),
		CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END,
		CASE WHEN current_setting('transaction_timeout', true) <> '0' THEN set_config('transaction_timeout', '0', true) END; `
	begin = "BEGIN ISOLATION LEVEL READ COMMITTED; " + settings

	// selectServer is one of a message's results. A standby answers too, from a past that never ends.
	selectServer = `SELECT pg_is_in_recovery() AS standby, current_setting('synchronous_standby_names') <> ''; `
)

// Error codes.
const (
	lockNotAvailable  = "55P03"
	deadlockDetected  = "40P01"
	readOnly          = "25006"
	undefinedColumn   = "42703"
	undefinedFunction = "42883"
	undefinedTable    = "42P01"
	notOwner          = "42501"
	partMissing       = "RP001" // from rppm_check
)

var (
	errStandby     = errors.New("the server is a standby; looking for the primary")
	errNotWhole    = errors.New("the store is not whole: it is being restored, or it is damaged")
	errUnconfirmed = errors.New("the wait for a synchronous standby was cancelled")
)

func codeOf(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

// A reply holds the rows of a message's statements, each under the name of its first column.
type reply struct {
	rows map[string][][][]byte
	sent bool // the server may have seen the message
}

// first returns a field of the first row, or "".
func (r reply) first(name string, field int) string {
	if len(r.rows[name]) == 0 {
		return ""
	}
	return string(r.rows[name][0][field])
}

// send runs statements as one simple query. The server reads all of that before it starts,
// and so holds no lock while it waits for us.
func (s *Store) send(ctx context.Context, statements string) (reply, error) {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return reply{}, err
	}
	defer conn.Release()
	wire := conn.Conn().PgConn()
	delete(wire.CustomData(), brokenWait)
	results, err := wire.Exec(ctx, statements).ReadAll()
	r := reply{rows: map[string][][][]byte{}, sent: !pgconn.SafeToRetry(err)}
	for _, result := range results {
		if len(result.FieldDescriptions) > 0 && result.Err == nil {
			r.rows[result.FieldDescriptions[0].Name] = result.Rows
		}
	}
	if wire.TxStatus() != 'I' {
		_ = wire.Exec(ctx, "ROLLBACK").Close() // if this fails, the pool closes the connection
	}
	if wire.CustomData()[brokenWait] != nil {
		err = cmp.Or(err, errUnconfirmed)
	}
	if r.first("standby", 0) == "t" {
		err = errStandby
	}
	return r, err
}

// explain deals with the errors that a switchover or a restore causes, so that the next call can succeed.
func (s *Store) explain(ctx context.Context, err error) error {
	switch code := codeOf(err); {
	case errors.Is(err, errStandby), code == readOnly:
		s.pool.Reset() // new connections go to the primary
	case code == undefinedColumn, code == undefinedFunction, code == undefinedTable, code == partMissing:
		// What was restored may be of an older format.
		if cause := s.migrate(ctx, true, migrationWait, func(pgx.Tx) error { return nil }); errors.Is(cause, errNewer) {
			return cause
		}
		return fmt.Errorf("%w: %w", errNotWhole, err)
	}
	return err
}

const brokenWait = "rppm.brokenWait"

// noteBrokenWait catches the only sign that a commit which the server reports as done is not on its standbys.
func noteBrokenWait(conn *pgconn.PgConn, notice *pgconn.Notice) {
	if notice.Routine == "SyncRepWaitForLSN" {
		conn.CustomData()[brokenWait] = true
	}
}

// neverCancel stops the cancel request that pgx sends when it gives up on a connection. That would make
// a commit that waits for a standby visible, and then no sidecar could follow the log until the standby is back.
func neverCancel(_ context.Context, config *pgx.ConnConfig) error {
	var connected atomic.Bool
	dial := config.DialFunc
	config.AfterConnect = func(context.Context, *pgconn.PgConn) error {
		connected.Store(true)
		return nil
	}
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if connected.Load() {
			return nil, errors.ErrUnsupported
		}
		return dial(ctx, network, address)
	}
	return nil
}

// barrier is a transaction that ends only when all that was visible before it is durable: locking a row writes WAL.
// The advisory lock keeps a sidecar to one that waits, however long a standby is away.
func (s *Store) barrier() string {
	return begin + fmt.Sprintf(`SELECT pg_advisory_xact_lock(hashtextextended(%s, 0)); SELECT label FROM rppm_labels WHERE namespace = %s AND label = '' FOR KEY SHARE; `,
		literal(s.self), literal(s.namespace))
}

// confirm returns once a position that we have seen is durable. With synchronous standbys, a commit
// can be visible before they have it: its wait was cancelled, or the server restarted.
func (s *Store) confirm(ctx context.Context, seen store.Position, hasStandbys bool) error {
	if hasStandbys && seen != *s.durable.Load() {
		r, err := s.send(ctx, s.barrier()+"SELECT count(*) FROM rppm_heads WHERE "+s.reached(seen)+"; COMMIT")
		if err == nil && (len(r.rows["label"]) == 0 || r.first("count", 0) != "1") {
			err = errors.New("the database has changed meanwhile")
		}
		if err != nil {
			return fmt.Errorf("waiting for a synchronous standby to have revision %d: %w", seen.Revision, err)
		}
		s.durable.Store(&seen)
	}
	return nil
}

// reached is a condition on the head: that a position is its own, is in its log, or is older than the log.
// A failover may have come between two messages.
func (s *Store) reached(p store.Position) string {
	return fmt.Sprintf(`namespace = %[1]s AND (coalesce(token, hidden_token) = %[3]d
		OR EXISTS (SELECT FROM rppm_log WHERE namespace = %[1]s AND revision = %[2]d + 1 AND previous = %[3]d)
		OR revision > %[2]d AND NOT EXISTS (SELECT FROM rppm_log WHERE namespace = %[1]s AND revision = %[2]d + 1))`, literal(s.namespace), p.Revision, int64(p.Token))
}

var escapes = strings.NewReplacer(`\`, `\\`, `'`, `''`)

// literal quotes text in the one way that no server setting changes. The connection's encoding is UTF-8.
func literal(text string) string { return "E'" + escapes.Replace(text) + "'" }
