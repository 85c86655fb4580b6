package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// lockPatience is well under the second after which PostgreSQL ends one side of a deadlock, which could be the application.
const lockPatience = "'500ms'"

// postgresSettings override whatever the server or the role has set.
var postgresSettings = []string{
	// A sidecar that freezes or vanishes must not keep its locks.
	fmt.Sprint("statement_timeout = ", maxReadingTime.Milliseconds()),
	"idle_in_transaction_session_timeout = '30s'", "tcp_user_timeout = '30s'", "lock_timeout = " + lockPatience,
	// A SELECT and the stream must spell each value alike.
	"DateStyle = 'ISO, YMD'", "TimeZone = 'UTC'", "IntervalStyle = 'postgres'", "extra_float_digits = 1", "bytea_output = 'hex'",
	// Row-level security would filter a copy in silence. This makes it an error.
	"row_security = off",
	// Our one kind of commit must not wait for a standby.
	"synchronous_commit = local",
	// Compiling a question about the catalog takes far longer than answering it.
	"jit = off",
}

func setAll(verb string, settings ...string) string {
	return verb + " " + strings.Join(settings, "; "+verb+" ")
}

// liftLimitSQL lifts a time limit, on the versions that have it. Its second argument keeps that to the transaction.
const liftLimitSQL = "; SELECT set_config('%[1]s', '0', %[2]t) WHERE current_setting('%[1]s', true) IS NOT NULL"

var (
	// localSettings end with the transaction, so they are safe on a connection that a pooler lends to the application next.
	localSettings = setAll("SET LOCAL", postgresSettings...) + fmt.Sprintf(liftLimitSQL, "transaction_timeout", true)
	// sessionSettings are only for a dedicated connection.
	sessionSettings = setAll("SET", postgresSettings...) +
		fmt.Sprintf(liftLimitSQL, "transaction_timeout", false) + fmt.Sprintf(liftLimitSQL, "idle_session_timeout", false)
)

var errNotReplicating = errors.New("a replication connection was asked for, and an ordinary one was given, as by a pooler")

// configure finds out whether a new connection is dedicated, and gives it our settings if so.
func (pg *postgres) configure(ctx context.Context) (err error) {
	pg.dedicated, err = pg.isDedicated(ctx)
	if err != nil || !pg.dedicated {
		return err
	}
	return pg.exec(ctx, sessionSettings)
}

func (pg *postgres) isDedicated(ctx context.Context) (bool, error) {
	if pg.replication {
		// No pooler shares a real replication connection, and only a real one knows this command.
		err := pg.exec(ctx, "IDENTIFY_SYSTEM")
		if postgresCode(err) == codeSyntax {
			return false, errNotReplicating
		}
		return true, err
	}
	// A pooler greets its clients with a process id of its own making.
	row, err := pg.row(ctx, "SELECT pg_backend_pid()")
	if err != nil {
		return false, err
	}
	return row[0] == fmt.Sprint(pg.conn.PID()), nil
}

// withSettings makes a statement run under our settings. Statements that are sent together are one transaction.
func (pg *postgres) withSettings(sql string) string {
	const idle = 'I' // any transaction of ours has begun with the settings
	if pg.dedicated || pg.conn.TxStatus() != idle {
		return sql
	}
	return localSettings + "; " + sql
}
