package sqlsource

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/text/pgurl"
)

const (
	maxPostgresName = 63
	// questionTimeout is for statements that read no table of the application's.
	questionTimeout = 20 * time.Second
)

var pgName quoter = func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// pgText is a literal, whatever standard_conforming_strings says.
func pgText(text string) string {
	return "E'" + strings.NewReplacer(`\`, `\\`, `'`, `''`).Replace(text) + "'"
}

type postgres struct {
	conn *pgconn.PgConn
	user string
	// replication marks a connection that takes only the simple protocol.
	replication bool
	// dedicated marks a connection whose server process is ours alone, and ends with it. Any other is a pooler's,
	// and must be left as it was found: no setting and no prepared statement may outlast a transaction.
	dedicated bool
}

func postgresConfig(url string) (*pgconn.Config, error) {
	config, err := pgconn.ParseConfig(url)
	if err != nil {
		return nil, cmp.Or(pgurl.Explain(err), errBadURL)
	}
	if err := pgurl.Adapt(config); err != nil {
		return nil, err
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	// A standby that has lost its primary would look current for ever.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary
	config.RuntimeParams["application_name"], config.RuntimeParams["client_encoding"] = clientName, "UTF8"
	delete(config.RuntimeParams, "replication")
	return config, nil
}

func connectPostgres(ctx context.Context, url string, replication bool) (*postgres, error) {
	config, err := postgresConfig(url)
	if err != nil {
		return nil, err
	}
	if replication {
		config.RuntimeParams["replication"] = "database"
	}
	conn, err := pgconn.ConnectConfig(ctx, config)
	if errors.Is(err, pgconn.ErrStandbyConnection) {
		return nil, fmt.Errorf("a source must be the primary, as a standby can fall behind unnoticed: %w", err)
	} else if err != nil {
		return nil, err
	}
	pg := &postgres{conn: conn, user: config.User, replication: replication}
	if err := pg.configure(ctx); err != nil {
		pg.close()
		return nil, err
	}
	return pg, nil
}

func (pg *postgres) close() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = pg.conn.Close(ctx) // the server cleans up after a connection that just ends, too
}

func (pg *postgres) exec(ctx context.Context, sql string) error {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	return pg.conn.Exec(ctx, sql).Close()
}

// row runs a statement that gives one row. NULL comes as "".
func (pg *postgres) row(ctx context.Context, sql string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	results, err := pg.conn.Exec(ctx, pg.withSettings(sql)).ReadAll()
	if err != nil {
		return nil, err
	}
	if len(results) == 0 || len(results[len(results)-1].Rows) != 1 {
		return nil, errors.New("the database did not answer with one row")
	}
	var values []string
	for _, value := range results[len(results)-1].Rows[0] {
		values = append(values, string(value))
	}
	return values, nil
}

// decode runs a statement that gives one JSON value. NULL leaves target as it is.
func (pg *postgres) decode(ctx context.Context, sql string, target any) error {
	values, err := pg.row(ctx, sql)
	if err != nil || values[0] == "" {
		return err
	}
	return json.Unmarshal([]byte(values[0]), target)
}

// scan gives visit each row of one SELECT. The row lasts only for the call.
func (pg *postgres) scan(ctx context.Context, sql string, visit func(mapping.Row) error) error {
	if !pg.replication {
		// This protocol takes one statement, so a query cannot end the read-only transaction and go on.
		return scanResult(pg.conn.ExecParams(ctx, sql, nil, nil, nil, nil), visit)
	}
	results := pg.conn.Exec(ctx, sql)
	if results.NextResult() {
		if err := scanResult(results.ResultReader(), visit); err != nil {
			return err
		}
	}
	return results.Close()
}

// scanResult leaves the connection unusable if visit fails.
func scanResult(result *pgconn.ResultReader, visit func(mapping.Row) error) error {
	fields := result.FieldDescriptions()
	for result.NextRow() {
		row := result.Values()
		for i := range fields {
			if fields[i].DataTypeOID == pgtype.BPCharOID {
				row[i] = unpad(row[i])
			}
		}
		if err := visit(row); err != nil {
			return err
		}
	}
	_, err := result.Close()
	return err
}

// unpad drops the spaces that fill a char(n), which PostgreSQL ignores too. Only NULL comes back as nil.
func unpad(value []byte) []byte { return value[:len(bytes.TrimRight(value, " "))] }

// movedSQL asks whether a table that this transaction has locked was truncated, rewritten or renamed
// after its snapshot was taken. Such a table looks empty, or is another table. The rows of
// pg_class are as of the snapshot, and the functions tell the present.
const movedSQL = `SELECT EXISTS (SELECT FROM pg_catalog.pg_locks l LEFT JOIN pg_catalog.pg_class c ON c.oid = l.relation
WHERE l.pid = pg_backend_pid() AND l.locktype = 'relation' AND (c.oid IS NULL OR c.relkind IN ('r', 'p', 'm', 'v') AND (
  c.relfilenode <> 0 AND c.relfilenode <> pg_relation_filenode(c.oid) OR
  ARRAY[(SELECT nspname FROM pg_catalog.pg_namespace WHERE oid = c.relnamespace)::text, c.relname::text] <>
    (pg_identify_object_as_address('pg_catalog.pg_class'::regclass, c.oid, 0)).object_names))), pg_is_in_recovery()`

// beginReading keeps its settings to one transaction, so a reading works through a pooler.
var beginReading = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; " + localSettings

func filteredSelect(t *mapping.Table) string {
	return pgName.selectFrom(t, t.Columns) + pgName.where(t, func(_, value string) string { return pgText(value) })
}

func (pg *postgres) read(ctx context.Context, tables []*mapping.Table, into *reading) error {
	if err := pg.exec(ctx, beginReading); err != nil {
		return err
	}
	layouts, err := pg.readingLayouts(ctx, tables)
	if err != nil {
		return err
	}
	statements := make([]string, len(tables))
	for i, t := range tables {
		statements[i] = filteredSelect(t)
	}
	if err := pg.copyTables(ctx, tables, statements, layouts, into); err != nil {
		return err
	}
	row, err := pg.row(ctx, movedSQL)
	if err != nil {
		return err
	}
	tableMoved, isStandby := row[0] != "f", row[1] != "f"
	if tableMoved {
		return errReshaped
	}
	// Behind a pooler, each transaction can reach another server than the one that was checked on connecting.
	if isStandby {
		return errors.New("a source must be the primary, as a standby can fall behind unnoticed")
	}
	// Unlike a commit, this also undoes any setting that a query has changed.
	return pg.exec(ctx, "ROLLBACK")
}

// copyTables first takes all its locks, in a moment, so that it never waits for one while it has long held another.
func (pg *postgres) copyTables(ctx context.Context, tables []*mapping.Table, statements []string, layouts []ledger.Layout, into *reading) error {
	for i, t := range tables {
		if err := pg.scan(ctx, statements[i]+" LIMIT 0", nil); err != nil {
			return pg.blame(t, err)
		}
	}
	for i, t := range tables {
		if err := pg.scan(ctx, statements[i], into.next(layouts[i])); err != nil {
			return pg.blame(t, err)
		}
	}
	return nil
}

func postgresCode(err error) string {
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok {
		return failure.Code
	}
	return ""
}

const (
	codeNoPrivilege  = "42501"
	codeSyntax       = "42601"
	codeLockTimeout  = "55P03"
	codeNoSlots      = "53400"
	codeNoConnection = "53300"
)

// lastingCodes start the errors about names and rights, values, unsupported features, schemas, and writing while read-only.
var lastingCodes = []string{"42", "22", "0A", "3F", "25006"}

// blame names the table in an error, and makes a Refusal of one that trying again will not mend.
func (pg *postgres) blame(t *mapping.Table, err error) error {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || !slices.ContainsFunc(lastingCodes, func(start string) bool { return strings.HasPrefix(failure.Code, start) }) {
		return fmt.Errorf("%s: %w", t, err)
	}
	var refusal Refusal
	refusal.add("%s: %s", t, failure.Message)
	return refusal
}
