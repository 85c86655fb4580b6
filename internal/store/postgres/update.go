package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/rppm/rppm/internal/store"
)

const (
	// settleTimeout outlasts the lock of the connection that we lost.
	settleTimeout  = 6 * time.Second
	settleInterval = 100 * time.Millisecond
)

var errNoHead = errors.New("the database no longer holds this namespace; restore it, or restart the sidecar to begin with no history")

// Update implements store.Store, in two round trips.
func (s *Store) Update(ctx context.Context, at store.Position, build func(store.Log) (store.Batch, error)) (store.Result, error) {
	result, sent, err := s.tryUpdate(ctx, at, build)
	if err == nil {
		return result, nil
	}
	if sent {
		return s.settle(ctx, result.Position, err)
	}
	return store.Result{}, err
}

// tryUpdate returns sent, with the position that it aimed for, once the server may have seen COMMIT.
func (s *Store) tryUpdate(ctx context.Context, at store.Position, build func(store.Log) (store.Batch, error)) (result store.Result, sent bool, err error) {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return result, false, err
	}
	defer release(ctx, conn)

	var missed store.Log
	err = s.lockHead(ctx, conn, func(then *pgx.Batch) {
		then.Queue(selectLog, s.namespace, int64(at.Revision), logPage).Query(func(rows pgx.Rows) (err error) {
			missed, err = readLog(rows, at)
			return err
		})
	})
	if err == nil && missed.More {
		err = store.ErrBehind
	}
	if err != nil {
		return result, false, err
	}
	batch, err := build(missed)
	if err != nil {
		return result, false, err
	}

	result.Position = missed.End.Next()
	closing, err := s.statements(missed.End, batch, &result)
	if err != nil {
		return result, false, err
	}
	closing.Queue("COMMIT")
	err = conn.SendBatch(ctx, closing).Close()
	return result, true, err
}

// release ends any transaction. If that fails, the pool closes the connection, which ends it too.
func release(ctx context.Context, conn *pgxpool.Conn) {
	if conn.Conn().PgConn().TxStatus() != 'I' {
		_, _ = conn.Exec(ctx, "ROLLBACK")
	}
	conn.Release()
}

// settle finds out whether a commit happened whose answer was an error, or was lost.
// Once we hold the head again, that transaction is over one way or the other.
func (s *Store) settle(ctx context.Context, aimed store.Position, cause error) (store.Result, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), settleTimeout)
	defer cancel()
	for ctx.Err() == nil {
		head, token, erased, err := s.lookUp(ctx, aimed.Revision)
		switch {
		case err != nil:
			time.Sleep(settleInterval)
		case token != nil && uint64(*token) == aimed.Token:
			return store.Result{Position: aimed, Erased: int(*erased)}, nil
		case token != nil || uint64(head) < aimed.Revision:
			return store.Result{}, cause
		default:
			cancel() // compaction has taken the evidence
		}
	}
	return store.Result{}, fmt.Errorf("%w: %w", store.ErrInDoubt, cause)
}

func (s *Store) lookUp(ctx context.Context, revision uint64) (head int64, token, erased *int64, err error) {
	conn, err := s.pool.Acquire(ctx)
	if err != nil {
		return 0, nil, nil, err
	}
	defer release(ctx, conn)
	err = s.lockHead(ctx, conn, func(then *pgx.Batch) {
		then.Queue(`SELECT h.revision, l.token, l.erased
			FROM rppm_heads h LEFT JOIN rppm_log l ON l.namespace = h.namespace AND l.revision = $2
			WHERE h.namespace = $1`, s.namespace, int64(revision)).QueryRow(func(row pgx.Row) error {
			return row.Scan(&head, &token, &erased)
		})
		// A commit can be visible before a synchronous standby has it. One of our own waits for both.
		then.Queue("UPDATE rppm_heads SET token = token WHERE namespace = $1", s.namespace)
		then.Queue("COMMIT")
	})
	return head, token, erased, err
}
