package postgres

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// functionsSQL lists the functions that a sidecar calls, which lie beside the tables. rppm_recount is for administrators.
const functionsSQL = `SELECT p.oid, p.proname, p.pronamespace::regnamespace::text || '.' || p.proname AS name
FROM pg_proc p WHERE p.pronamespace = (SELECT relnamespace FROM pg_class WHERE oid = 'rppm_history'::regclass) AND p.proname IN (
  'rppm_time', 'rppm_rows', 'rppm_check', 'rppm_read_labels', 'rppm_record', 'rppm_erase', 'rppm_old_touches',
  'rppm_commit', 'rppm_audit', 'rppm_since')`

// grantFunctions lets whoever can read the tables call the new functions, where a database does not let everybody.
// They run with their caller's rights, so that opens nothing more.
const grantFunctions = `DO $$
DECLARE
	missing record;
BEGIN
	FOR missing IN
		SELECT f.oid::regprocedure AS name, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END AS grantee
		FROM (` + functionsSQL + `) f, pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
		WHERE c.oid = 'rppm_history'::regclass AND a.privilege_type = 'SELECT' AND NOT has_function_privilege('public', f.oid, 'EXECUTE')
	LOOP
		EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', missing.name, missing.grantee);
	END LOOP;
END $$;`

// checkFunctions names the grant that this user lacks. One who only exports may have been given only some of them.
func (s *Store) checkFunctions(ctx context.Context, tx pgx.Tx) error {
	var grant string
	var cannotRead bool
	err := tx.QueryRow(ctx, `SELECT coalesce('GRANT EXECUTE ON FUNCTION ' || string_agg(name, ', ' ORDER BY name)
		|| ' TO ' || quote_ident(current_user), ''), coalesce(bool_or(proname = 'rppm_check'), false)
		FROM (`+functionsSQL+`) f WHERE NOT has_function_privilege(oid, 'EXECUTE')`).Scan(&grant, &cannotRead)
	switch {
	case err != nil || grant == "":
		return err
	case cannotRead:
		return fmt.Errorf("this user may not call the store's functions; their owner has to run: %s", grant)
	}
	s.log.Warn("this user may not call all of the store's functions, so decisions can fail", "the_owner_has_to_run", grant)
	return nil
}
