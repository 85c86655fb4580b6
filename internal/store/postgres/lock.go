package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// A sidecar that hangs between statements loses its connection, and with it the lock.
	// An answered commit must be on disk, whatever the server's default is.
	setUpTransaction = `SELECT set_config('idle_in_transaction_session_timeout', '4s', true),
		CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END`

	// One that falls silent in the middle of a message is not idle, and the server would
	// wait for it until TCP gives up. The row's xmax names the transaction that has it locked.
	evictStalledHolder = `SELECT pg_terminate_backend(a.pid) FROM pg_stat_activity a JOIN rppm_heads h ON a.backend_xid = h.xmax
		WHERE h.namespace = $1 AND a.usename = current_user AND a.wait_event_type = 'Client'
		AND a.state_change < clock_timestamp() - interval '4s'`

	lockNotAvailable = "55P03"
)

// lockHead starts a transaction, takes the namespace's lock, and in the same round
// trip runs what queue adds. At this isolation level, that sees all that was committed while we waited.
func (s *Store) lockHead(ctx context.Context, conn *pgxpool.Conn, queue func(then *pgx.Batch)) error {
	for {
		batch := &pgx.Batch{}
		batch.Queue("BEGIN ISOLATION LEVEL READ COMMITTED")
		batch.Queue(setUpTransaction + ", set_config('lock_timeout', '2500ms', true)")
		batch.Queue("SELECT FROM rppm_heads WHERE namespace = $1 FOR UPDATE", s.namespace)
		queue(batch)
		err := conn.SendBatch(ctx, batch).Close()
		if failure, ok := errors.AsType[*pgconn.PgError](err); !ok || failure.Code != lockNotAvailable {
			return err
		}
		if _, err := conn.Exec(ctx, "ROLLBACK"); err != nil {
			return err
		}
		if _, err := conn.Exec(ctx, evictStalledHolder, s.namespace); err != nil {
			return err
		}
	}
}
