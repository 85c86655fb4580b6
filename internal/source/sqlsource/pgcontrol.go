package sqlsource

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pglogrepl"
)

// The names of the statements that the control connection runs again and again.
const (
	stateStatement   = "position"
	digestStatement  = "digest"
	shapeStatement   = "shape"
	flushStatement   = "flush"
	reserveStatement = "reserve"
)

const (
	stateSQL = "SELECT pg_current_snapshot(), pg_current_wal_insert_lsn(), pg_current_wal_flush_lsn(), " +
		"current_setting('synchronous_standby_names')"
	// flushSQL commits an empty message. That changes no table, and flushes all of the log before it.
	flushSQL = "SELECT pg_logical_emit_message(true, 'rppm', ''::text)"
)

// A serverState is what a round needs to know of the server.
type serverState struct {
	// snapshot tells which transactions have ended. If two snapshots are equal, nothing was committed between them.
	snapshot string
	// inserted is the end of the log. It is read after the snapshot was taken, so it is past every commit in that.
	inserted pglogrepl.LSN
	// flushed is how much of the log is on disk. The stream goes no further.
	flushed  pglogrepl.LSN
	standbys string // the setting synchronous_standby_names
}

// prepareStatements spares each round the planning, unless they would be left behind on a pooler's connection.
func (l *liveSession) prepareStatements(ctx context.Context, catalog catalogQueries) error {
	l.statements = map[string]string{
		stateStatement: stateSQL, flushStatement: flushSQL, digestStatement: catalog.digest, shapeStatement: catalog.shape,
		reserveStatement: fmt.Sprintf(reserveSQL, pgText(l.slot)),
	}
	if !l.control.dedicated {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	for name, sql := range l.statements {
		if _, err := l.control.conn.Prepare(ctx, name, sql, nil); err != nil {
			return err
		}
	}
	return nil
}

// ask runs one of the statements. Each of them gives one row.
func (l *liveSession) ask(ctx context.Context, statement string) ([]string, error) {
	l.controlMu.Lock()
	defer l.controlMu.Unlock()
	if !l.control.dedicated {
		return l.control.row(ctx, l.statements[statement])
	}
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	result := l.control.conn.ExecPrepared(ctx, statement, nil, nil, nil).Read()
	if result.Err != nil {
		return nil, result.Err
	}
	var row []string
	for _, value := range result.Rows[0] {
		row = append(row, string(value))
	}
	return row, nil
}

func (l *liveSession) readServerState(ctx context.Context) (serverState, error) {
	row, err := l.ask(ctx, stateStatement)
	if err != nil {
		return serverState{}, err
	}
	inserted, insertedErr := pglogrepl.ParseLSN(row[1])
	flushed, flushedErr := pglogrepl.ParseLSN(row[2])
	return serverState{snapshot: row[0], inserted: inserted, flushed: flushed, standbys: row[3]}, errors.Join(insertedErr, flushedErr)
}

func (l *liveSession) flushLog(ctx context.Context) error {
	l.flushes.Add(1)
	_, err := l.ask(ctx, flushStatement)
	return err
}
