package postgres

import (
	"context"
	"fmt"
	"math/rand/v2"

	"github.com/jackc/pgx/v5"
)

// migrationLock is the advisory lock that sidecars starting together queue on: "rppm" in ASCII.
const migrationLock = 0x7270706d

// migrations[i] takes the tables from format i to format i+1. A released one never changes.
var migrations = []string{`
CREATE TABLE rppm_format (version integer NOT NULL);
INSERT INTO rppm_format VALUES (0);

CREATE TABLE rppm_heads (
	namespace text COLLATE "C" PRIMARY KEY,
	revision  bigint NOT NULL,
	token     bigint NOT NULL
);
CREATE TABLE rppm_log (
	namespace text COLLATE "C",
	revision  bigint,
	token     bigint NOT NULL,
	previous  bigint NOT NULL, -- the token of the revision before
	at        timestamptz NOT NULL DEFAULT now(),
	erased    bigint NOT NULL DEFAULT 0,
	changes   text NOT NULL,
	PRIMARY KEY (namespace, revision)
);
CREATE TABLE rppm_relationships (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	source    text COLLATE "C",
	target    text COLLATE "C",
	PRIMARY KEY (namespace, label, source, target)
);
CREATE TABLE rppm_history (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	source    text COLLATE "C",
	target    text COLLATE "C",
	at        timestamptz NOT NULL,
	PRIMARY KEY (namespace, label, source, target)
);
CREATE TABLE rppm_labels (
	namespace text COLLATE "C",
	label     text COLLATE "C",
	edges     bigint NOT NULL,
	PRIMARY KEY (namespace, label)
)`}

// migrate needs the right to create tables only when there is something to do.
func (s *Store) migrate(ctx context.Context) error {
	return pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, setUpTransaction); err != nil {
			return err
		}
		var encoding string
		if err := tx.QueryRow(ctx, `SELECT current_setting('server_encoding') FROM pg_advisory_xact_lock($1)`, migrationLock).Scan(&encoding); err != nil {
			return err
		}
		if encoding != "UTF8" && encoding != "SQL_ASCII" {
			return fmt.Errorf("the database's encoding is %s, which cannot hold every id: create it with ENCODING 'UTF8'", encoding)
		}
		version, err := formatVersion(ctx, tx)
		if err != nil {
			return err
		}
		if version > len(migrations) {
			return fmt.Errorf("a newer version of the sidecar wrote these tables (format %d; this one reads up to %d): run that version or a later one", version, len(migrations))
		}
		for ; version < len(migrations); version++ {
			script := fmt.Sprintf("%s; UPDATE rppm_format SET version = %d", migrations[version], version+1)
			if err := tx.Conn().PgConn().Exec(ctx, script).Close(); err != nil {
				return fmt.Errorf("upgrading the tables to format %d: %w", version+1, err)
			}
		}
		// The first token is random too, so that a namespace made anew is not taken for the old one.
		_, err = tx.Exec(ctx, `INSERT INTO rppm_heads SELECT $1::text, 0, $2::bigint
			WHERE NOT EXISTS (SELECT FROM rppm_heads WHERE namespace = $1)`, s.namespace, rand.Int64())
		return err
	})
}

func formatVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	// The catalog table shows what another sidecar made while we queued; the catalog cache may not.
	var exists bool
	err = tx.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_tables
		WHERE tablename = 'rppm_format' AND schemaname = ANY (current_schemas(false)))`).Scan(&exists)
	if err == nil && exists {
		err = tx.QueryRow(ctx, `SELECT version FROM rppm_format`).Scan(&version)
	}
	return version, err
}
