package postgres

import (
	"context"
	_ "embed" // the SQL
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/store"
)

const (
	format = 2
	// migrationLock is the advisory lock that sidecars starting together queue on: "rppm" in ASCII.
	migrationLock = 0x7270706d
	// A migration waits only briefly for the tables, since every running sidecar queues behind it, and then tries again.
	// Some of its waits are longer, for a fleet so busy that its own queue is.
	migrationWait     = 300 * time.Millisecond
	migrationPatience = 5 * time.Minute
)

// A released script never changes.
var (
	//go:embed sql/1-tables.sql
	tables1 string
	//go:embed sql/2-tables.sql
	tables2 string
	//go:embed sql/2-functions.sql
	functions2 string
)

var errNewer = errors.New("a newer version of the sidecar wrote these tables")

// prepare creates or upgrades the tables and the namespace. It needs the right to only when there is something to do.
func (s *Store) prepare(ctx context.Context, mustExist bool) error {
	for started, try := time.Now(), 0; ; try++ {
		wait := migrationWait << (try % 3)
		err := s.migrate(ctx, mustExist, wait, func(tx pgx.Tx) error { return s.admitNamespace(ctx, tx, mustExist) })
		if code := codeOf(err); code != lockNotAvailable && code != deadlockDetected || time.Since(started) > migrationPatience {
			return err
		} else if try == 0 {
			s.log.Warn("waiting for a long read or a backup to end, in order to prepare the tables")
		}
		select {
		case <-time.After(2 * wait):
		case <-ctx.Done():
			return errors.Join(err, ctx.Err())
		}
	}
}

// migrate is one transaction, so that a sidecar which dies in it leaves the tables as they were.
func (s *Store) migrate(ctx context.Context, mustExist bool, wait time.Duration, then func(pgx.Tx) error) error {
	// A sidecar that hangs between statements loses its connection, and with it the locks.
	const start = begin + `SET LOCAL idle_in_transaction_session_timeout = '4s'; SET LOCAL rppm.format = '2'`
	return pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{BeginQuery: start}, func(tx pgx.Tx) error {
		var encoding string
		if err := tx.QueryRow(ctx, `SELECT current_setting('server_encoding') FROM pg_advisory_xact_lock($1)`, migrationLock).Scan(&encoding); err != nil {
			return err
		}
		if encoding != "UTF8" && encoding != "SQL_ASCII" {
			return fmt.Errorf("the database's encoding is %s, which cannot hold every id: create it with ENCODING 'UTF8'", encoding)
		}
		version, schema, err := findTables(ctx, tx)
		switch {
		case err != nil:
		case version > format:
			err = fmt.Errorf("%w (format %d; this one reads up to %d): run that version or a later one", errNewer, version, format)
		case version == 0 && mustExist:
			err = fmt.Errorf("%w in this database and search_path", store.ErrAbsent)
		case version < format:
			err = s.upgrade(ctx, tx, version, schema, wait)
		}
		if err != nil {
			return err
		}
		if err := s.checkFunctions(ctx, tx); err != nil {
			return err
		}
		return then(tx)
	})
}

// findTables returns their format and schema; or 0, and the schema where new ones would go.
func findTables(ctx context.Context, tx pgx.Tx) (version int, schema string, err error) {
	// The catalog table shows what another sidecar made while we queued; the catalog cache may not.
	var found *string
	err = tx.QueryRow(ctx, `SELECT (SELECT schemaname::text FROM pg_tables WHERE tablename = 'rppm_format' AND schemaname = ANY (current_schemas(false))
		ORDER BY array_position(current_schemas(false), schemaname) LIMIT 1), coalesce(current_schema(), '')`).Scan(&found, &schema)
	if err != nil || found == nil {
		return 0, schema, err
	}
	var keys int
	err = tx.QueryRow(ctx, `SELECT greatest(version, (to_jsonb(f) ->> 'extended')::integer), (SELECT count(*) FROM pg_index WHERE indisprimary AND indrelid IN (
		to_regclass('rppm_heads'), to_regclass('rppm_log'), to_regclass('rppm_relationships'), to_regclass('rppm_history'), to_regclass('rppm_labels')))
		FROM rppm_format f`).Scan(&version, &keys)
	if errors.Is(err, pgx.ErrNoRows) || err == nil && version <= format && (keys < 5 || version < 1) {
		err = fmt.Errorf("%w: some of its tables are missing or unfinished", errNotWhole)
	}
	return version, *found, err
}

func (s *Store) upgrade(ctx context.Context, tx pgx.Tx, from int, schema string, wait time.Duration) error {
	if schema == "" {
		return errors.New("the search_path names no schema that exists")
	}
	if err := checkNoRestore(ctx, tx); err != nil {
		return err
	}
	script := fmt.Sprintf("SET LOCAL search_path = %s, pg_temp; SET LOCAL lock_timeout = %d;\n", pgx.Identifier{schema}.Sanitize(), wait.Milliseconds())
	if from == 0 {
		script += tables1 + tables2 + functions2 + grantFunctions + "UPDATE rppm_format SET version = 1"
	} else {
		script += tables2 + functions2 + grantFunctions + "UPDATE rppm_format SET old_start = now()"
	}
	err := tx.Conn().PgConn().Exec(ctx, script).Close()
	switch {
	case codeOf(err) == notOwner && from > 0:
		return fmt.Errorf("upgrading the tables to format %d takes their owner; start one sidecar as that user first: %w", format, err)
	case err != nil:
		return fmt.Errorf("bringing the tables to format %d: %w", format, err)
	case from > 0:
		s.log.Info("upgrading the tables", "schema", schema, "from_format", from, "to_format", format)
		return nil
	}
	var others []string
	err = tx.QueryRow(ctx, `SELECT ARRAY(SELECT schemaname::text FROM pg_tables WHERE tablename = 'rppm_format' AND schemaname <> $1)`, schema).Scan(&others)
	s.log.Warn("creating a new store, with no history; if there should be one, check the database and its search_path",
		"database", tx.Conn().Config().Database, "schema", schema, "other_schemas_with_a_store", others)
	return err
}

// admitNamespace never takes what is left of a namespace for a new one.
func (s *Store) admitNamespace(ctx context.Context, tx pgx.Tx, mustExist bool) error {
	var exists, ofFormat1, remains bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM rppm_heads WHERE namespace = $1), EXISTS (SELECT FROM rppm_heads WHERE namespace = $1 AND counted IS NULL),
		EXISTS (SELECT FROM rppm_labels WHERE namespace = $1) OR EXISTS (SELECT FROM rppm_history WHERE namespace = $1)
		OR EXISTS (SELECT FROM rppm_relationships WHERE namespace = $1) OR EXISTS (SELECT FROM rppm_notes WHERE namespace = $1)`, s.namespace).Scan(&exists, &ofFormat1, &remains)
	if err != nil || exists && !ofFormat1 {
		return err
	} else if err := checkNoRestore(ctx, tx); err != nil {
		return err
	}
	switch {
	case exists:
		_, err = tx.Exec(ctx, `UPDATE rppm_heads SET counted = -1 WHERE namespace = $1`, s.namespace)
	case remains:
		return s.damaged(errors.New("its row in rppm_heads is missing"))
	case mustExist:
		return fmt.Errorf("%w for namespace %q in this database", store.ErrAbsent, s.namespace)
	default:
		s.log.Warn("creating a new namespace, with no history; if there should be some, check store.namespace", "namespace", s.namespace)
		// The first token is random too, so that a namespace made anew is not taken for the old one.
		_, err = tx.Exec(ctx, `INSERT INTO rppm_heads (namespace, revision, token, counted) VALUES ($1, 0, $2, 0)`, s.namespace, rand.Int64())
	}
	if err == nil {
		_, err = tx.Exec(ctx, `INSERT INTO rppm_labels VALUES ($1, '', 0) ON CONFLICT DO NOTHING`, s.namespace)
	}
	return err
}

// checkNoRestore is for the states that have no counts to check: no tables, no namespace, or format 1.
func checkNoRestore(ctx context.Context, tx pgx.Tx) error {
	var restoring bool
	err := tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND application_name = 'pg_restore')`).Scan(&restoring)
	if restoring {
		return fmt.Errorf("%w: pg_restore is at work in this database", errNotWhole)
	}
	return err
}

func (s *Store) damaged(cause error) error {
	return fmt.Errorf("the store is damaged, or is being restored: %w. Restore it from a backup, or accept the loss with: SELECT rppm_recount('%s')", cause, s.namespace)
}
