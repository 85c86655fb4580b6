package sqlsource

import (
	"context"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/source/mapping"
)

// minLiveVersion is the first with idle_session_timeout, which ends a slot whose sidecar has frozen.
const minLiveVersion = 14

const serverSQL = `SELECT json_build_object(
 'Version', current_setting('server_version_num')::int / 10000,
 'WALLevel', current_setting('wal_level'),
 'Standbys', current_setting('synchronous_standby_names'),
 'Slots', least(current_setting('max_replication_slots')::int, current_setting('max_wal_senders')::int),
 'Replicates', EXISTS (SELECT FROM pg_catalog.pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
   OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')),
 'Emits', (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_catalog.pg_proc WHERE proname = 'pg_logical_emit_message' AND proargtypes[2] = 'text'::regtype))`

type pgServer struct {
	Version, Slots     int
	WALLevel, Standbys string
	Replicates, Emits  bool
}

// inspect returns what following a source takes, or a Refusal with every flaw. They come in the
// order in which to mend them: publishing a table that has no key would break the application.
func (pg *postgres) inspect(ctx context.Context, plan *mapping.Plan) ([]*liveTable, error) {
	var server pgServer
	if err := pg.decode(ctx, serverSQL, &server); err != nil {
		return nil, err
	}
	refusal := server.flaws(pg.user)
	if server.Version < minLiveVersion {
		return nil, refusal
	}
	return pg.inspectTables(ctx, plan, refusal)
}

func (s *pgServer) flaws(user string) (refusal Refusal) {
	if s.Version < minLiveVersion {
		refusal.add("following live takes PostgreSQL %d or later, and this is %d; without publication, the source is read at intervals", minLiveVersion, s.Version)
	}
	if s.WALLevel != "logical" {
		refusal.add("wal_level is %s, and following live takes logical; the server has to restart after the change", s.WALLevel).mend("ALTER SYSTEM SET wal_level = logical")
	}
	if s.Slots == 0 {
		refusal.add("the server allows no replication slot or no sender; it has to restart after the change").
			mend("ALTER SYSTEM SET max_replication_slots = 20").mend("ALTER SYSTEM SET max_wal_senders = 20")
	}
	_ = refusal.take(checkStandbys(s.Standbys)) // it is a Refusal or nil
	if !s.Replicates {
		refusal.add("role %s may not replicate", pgName(user)).mend("ALTER ROLE %s REPLICATION", pgName(user))
	}
	if !s.Emits {
		arguments := "boolean, text, text"
		if s.Version >= 17 {
			arguments += ", boolean"
		}
		refusal.add("role %s may not call pg_logical_emit_message, so denials could wait for seconds", pgName(user)).
			mend("GRANT EXECUTE ON FUNCTION pg_logical_emit_message(%s) TO %s", arguments, pgName(user))
	}
	return refusal
}

// checkStandbys refuses a value of synchronous_standby_names that the sidecar's connection would match.
func checkStandbys(setting string) error {
	var refusal Refusal
	for _, name := range strings.FieldsFunc(setting, func(r rune) bool { return strings.ContainsRune(" \t\r\n,()\"", r) }) {
		if name == "*" || strings.EqualFold(name, clientName) {
			refusal.add("synchronous_standby_names holds %s, so the sidecar would count as a standby and the application's commits would wait for it; list the real standbys by name", name)
			break
		}
	}
	return refusal.err()
}

// shapeSQL gives a digest that changes with whatever can alter a table's contents, or what is published
// of it, with no word in the stream. Any change to a catalog's row gives that row a new xmin.
// It runs in each round that follows a commit, so it reads each catalog just once.
const shapeSQL = `WITH RECURSIVE tree(oid) AS (
  SELECT unnest(ARRAY[%[1]s]::oid[])
  UNION ALL SELECT i.inhrelid FROM tree JOIN pg_catalog.pg_inherits i ON i.inhparent = tree.oid
), parts(part) AS (
  SELECT concat_ws(' ', 'names', %[1]s)
  UNION ALL SELECT concat_ws(' ', 'table', oid, (SELECT xmin FROM pg_catalog.pg_class WHERE oid = tree.oid),
    ARRAY(SELECT xmin FROM pg_catalog.pg_attribute WHERE attrelid = tree.oid AND attnum > 0 ORDER BY attnum)) FROM tree
  UNION ALL SELECT concat_ws(' ', 'parent', inhrelid, xmin) FROM pg_catalog.pg_inherits WHERE inhrelid = ANY (ARRAY(TABLE tree))
  UNION ALL SELECT concat_ws(' ', 'key', indexrelid) FROM pg_catalog.pg_index WHERE indrelid = ANY (ARRAY(TABLE tree)) AND (indisprimary OR indisreplident)
  UNION ALL SELECT concat_ws(' ', 'publication', oid, xmin, ARRAY(SELECT r.xmin FROM pg_catalog.pg_publication_rel r WHERE r.prpubid = p.oid ORDER BY r.oid)%[2]s)
    FROM pg_catalog.pg_publication p WHERE pubname = %[3]s
  UNION ALL SELECT concat_ws(' ', 'value', oid, enumlabel) FROM pg_catalog.pg_enum WHERE enumtypid = ANY (%[4]s::oid[])
) SELECT sha256(convert_to(string_agg(part, ',' ORDER BY part COLLATE "C"), 'UTF8')) FROM parts`

const publishedSchemasSQL = `, ARRAY(SELECT n.oid FROM pg_catalog.pg_publication_namespace n WHERE n.pnpubid = p.oid ORDER BY 1)`

// shapeQuery covers the enums of some tables too, since renaming a value changes rows in silence.
func (pg *postgres) shapeQuery(plan *mapping.Plan, tables []*liveTable) string {
	var names, enums []string
	for _, t := range tables {
		names = append(names, "to_regclass("+pgText(pgName.join(t.Path, "."))+")")
		for _, column := range t.columns {
			if column.Enum != 0 {
				enums = append(enums, fmt.Sprint(column.Enum))
			}
		}
	}
	schemas := publishedSchemasSQL
	if strings.HasPrefix(pg.conn.ParameterStatus("server_version"), "14") {
		schemas = ""
	}
	return fmt.Sprintf(shapeSQL, strings.Join(names, ", "), schemas, pgText(plan.Publication), pgText("{"+strings.Join(enums, ",")+"}"))
}
