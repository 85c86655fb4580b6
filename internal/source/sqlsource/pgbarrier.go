package sqlsource

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
)

const (
	// maxHeartbeat is how long a change that the stream does not carry can go unnoticed, unless a request waits.
	maxHeartbeat = time.Second
	// flushAfter gives the application's own commits a moment to flush the log for us.
	flushAfter = time.Millisecond
	// maxBehind is how long the slot may hold back the server's log. Past it, a fresh copy is the quicker way.
	maxBehind = 2 * time.Minute
)

// The prepared statements of the control connection.
const (
	askPosition = "position"
	askShape    = "shape"
	askFlush    = "flush"
)

func (l *live) prepareQuestions(ctx context.Context, shape string) error {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	for name, sql := range map[string]string{
		askPosition: "SELECT pg_current_snapshot(), pg_current_wal_insert_lsn(), pg_current_wal_flush_lsn(), current_setting('synchronous_standby_names')",
		askShape:    shape,
		askFlush:    "SELECT pg_logical_emit_message(true, 'rppm', ''::text)",
	} {
		if _, err := l.control.conn.Prepare(ctx, name, sql, nil); err != nil {
			return err
		}
	}
	return nil
}

func (l *live) ask(ctx context.Context, question string) ([]string, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	result := l.control.conn.ExecPrepared(ctx, question, nil, nil, nil).Read()
	if result.Err != nil {
		return nil, result.Err
	}
	answer := make([]string, len(result.Rows[0])) // each question gives one row
	for i, value := range result.Rows[0] {
		answer[i] = string(value)
	}
	return answer, nil
}

func (l *live) checkShape(ctx context.Context) error {
	answer, err := l.ask(ctx, askShape)
	if err == nil && answer[0] != l.shape {
		err = errReshaped
	}
	return err
}

// runRounds proves freshness on each heartbeat, and at once when a request waits.
func (l *live) runRounds(ctx context.Context) error {
	heartbeat := min(maxHeartbeat, l.Plan.MaxStaleness/4)
	timer := time.NewTimer(0)
	defer timer.Stop()
	for proved := ""; ; {
		patience := heartbeat
		select {
		case <-l.demand:
			patience = flushAfter
		case <-timer.C:
			timer.Reset(heartbeat)
		case <-ctx.Done():
			return ctx.Err()
		}
		if l.begin() {
			patience = flushAfter
		}
		answer, err := l.ask(ctx, askPosition)
		if err == nil {
			err = checkStandbys(answer[3])
		}
		// A snapshot names the transactions that have ended. If it is as before, nothing has been committed.
		if err == nil && answer[0] != proved {
			err = l.catchUp(ctx, answer[1], answer[2], patience)
		}
		if err != nil {
			return err
		}
		proved = answer[0]
		l.confirm()
	}
}

// catchUp waits until the graph has all of the log up to inserted.
//
// The flushed position would not do, as an asynchronous commit is acknowledged before it is flushed.
// But the stream carries only what is flushed, and the server may take seconds over that. So after
// some patience we commit an empty message, which changes no table and flushes all before it.
func (l *live) catchUp(ctx context.Context, inserted, flushed string, patience time.Duration) error {
	target, err := pglogrepl.ParseLSN(inserted)
	if err != nil {
		return err
	}
	if err := l.checkShape(ctx); err != nil || l.applied.Load() >= uint64(target) {
		return err
	}
	flush, limit := time.NewTimer(patience), time.NewTimer(maxBehind)
	defer flush.Stop()
	defer limit.Stop()
	demand := l.demand
	if inserted == flushed || patience == flushAfter {
		demand = nil
	}
	for l.applied.Load() < uint64(target) {
		select {
		case <-l.moved:
		case <-demand:
			demand = nil
			l.wantRound() // for the round after this one
			flush.Reset(0)
		case <-flush.C:
			if demand = nil; inserted == flushed {
				continue
			}
			l.flushes.Add(1)
			if _, err := l.ask(ctx, askFlush); err != nil {
				return err
			}
		case <-limit.C:
			return fmt.Errorf("the stream is more than %s behind", maxBehind)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
