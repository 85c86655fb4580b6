package sqlsource

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rppm/rppm/internal/source/mapping"
)

// The states of a connection, as the protocol spells them.
const inTransaction, inFailedTransaction = 'T', 'E'

// setSavepoint lets a transaction go on after an error that explain has taken.
func (pg *postgres) setSavepoint(ctx context.Context) error {
	if pg.conn.TxStatus() != inTransaction {
		return nil
	}
	return pg.exec(ctx, "SAVEPOINT explained")
}

// explain is blame, with advice on a right that is missing. After a Refusal, the connection takes statements again.
func (pg *postgres) explain(ctx context.Context, t *mapping.Table, err error) error {
	if err == nil {
		return nil
	}
	blamed := pg.blame(t, err)
	refusal, refused := errors.AsType[Refusal](blamed)
	if !refused {
		return blamed
	}
	if pg.conn.TxStatus() == inFailedTransaction {
		if err := pg.exec(ctx, "ROLLBACK TO explained"); err != nil {
			return err
		}
	}
	failure, _ := errors.AsType[*pgconn.PgError](err) // blame refuses for no other
	flaw := &refusal[0]
	var adviceErr error
	switch {
	case failure.Code != codeNoPrivilege:
	case failure.Routine == "check_enable_rls":
		adviceErr = pg.adviseBypass(ctx, flaw)
	case t.Query == "":
		if len(t.Path) == 2 {
			flaw.mend("GRANT USAGE ON SCHEMA %s TO %s", pgName(t.Path[0]), pgName(pg.user))
		}
		adviceErr = pg.adviseSelect(ctx, flaw, t, neededColumns(t, nil))
	}
	if adviceErr != nil {
		return adviceErr
	}
	return refusal
}

// writesUnderPoliciesSQL is true of a role that may be the application's own, and that row-level security may have to bind.
const writesUnderPoliciesSQL = `EXISTS (SELECT FROM pg_catalog.pg_class WHERE relrowsecurity
  AND (has_any_column_privilege(oid, 'INSERT, UPDATE') OR has_table_privilege(oid, 'DELETE')))`

// adviseBypass spares a role that may be the application's own. Its DELETE would then reach every tenant's rows.
func (pg *postgres) adviseBypass(ctx context.Context, flaw *Flaw) error {
	var writes bool
	if err := pg.decode(ctx, "SELECT to_json("+writesUnderPoliciesSQL+")", &writes); err != nil {
		return err
	}
	if writes {
		flaw.Problem += fmt.Sprintf("; role %s can write too, so the application may rely on its policies: "+
			"give the sidecar a role of its own", pgName(pg.user))
		return nil
	}
	flaw.Problem += "; if anything else uses this role, give the sidecar one of its own first"
	flaw.mend("ALTER ROLE %s BYPASSRLS", pgName(pg.user))
	return nil
}

// readsSomeColumnsSQL does not use to_regclass, which fails without a right to the schema.
const readsSomeColumnsSQL = `SELECT to_json(EXISTS (SELECT FROM pg_catalog.pg_class c
  JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace WHERE c.relname = %s AND %s AND has_any_column_privilege(c.oid, 'SELECT')))`

// adviseSelect keeps a role to some columns, if someone has done so before.
func (pg *postgres) adviseSelect(ctx context.Context, flaw *Flaw, t *mapping.Table, columns []string) error {
	inSchema := "pg_table_is_visible(c.oid)"
	if len(t.Path) == 2 {
		inSchema = "n.nspname = " + pgText(t.Path[0])
	}
	var readsSome bool
	if err := pg.decode(ctx, fmt.Sprintf(readsSomeColumnsSQL, pgText(t.Path[len(t.Path)-1]), inSchema), &readsSome); err != nil {
		return err
	}
	switch {
	case !readsSome:
		flaw.mend("GRANT SELECT ON %s TO %s", pgName.join(t.Path, "."), pgName(pg.user))
	case len(columns) > 0:
		flaw.mend("GRANT SELECT (%s) ON %s TO %s", pgName.join(columns, ", "), pgName.join(t.Path, "."), pgName(pg.user))
	}
	return nil
}
