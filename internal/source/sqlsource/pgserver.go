package sqlsource

import (
	"context"
	"strings"

	"github.com/rppm/rppm/internal/source/mapping"
)

// minLiveVersion is the first with idle_session_timeout, which ends a slot whose sidecar has frozen.
const minLiveVersion = 14

const serverSQL = `SELECT json_build_object(
 'Version', current_setting('server_version_num')::int / 10000,
 'WALLevel', current_setting('wal_level'),
 'Standbys', current_setting('synchronous_standby_names'),
 'Slots', current_setting('max_replication_slots')::int,
 'Senders', current_setting('max_wal_senders')::int,
 'RDS', EXISTS (SELECT FROM pg_catalog.pg_roles WHERE rolname = 'rds_replication'),
 'Replicates', EXISTS (SELECT FROM pg_catalog.pg_roles WHERE rolname = current_user AND (rolreplication OR rolsuper)
   OR rolname = 'rds_replication' AND pg_has_role(oid, 'MEMBER')),
 'WritesUnderPolicies', ` + writesUnderPoliciesSQL + `,
 'Emits', (SELECT bool_and(has_function_privilege(oid, 'EXECUTE')) FROM pg_catalog.pg_proc
   WHERE proname = 'pg_logical_emit_message' AND proargtypes[2] = 'text'::regtype))`

type pgServer struct {
	Version, Slots, Senders int
	WALLevel, Standbys      string
	Replicates, Emits       bool
	WritesUnderPolicies     bool
	// RDS marks Amazon's servers, where nobody may use ALTER SYSTEM or give a role REPLICATION.
	RDS bool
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
	if err := refusal.take(pg.checkSharding(ctx, plan)); err != nil {
		return nil, err
	}
	return pg.inspectTables(ctx, plan, refusal)
}

func (s *pgServer) flaws(user string) (refusal Refusal) {
	if s.Version < minLiveVersion {
		refusal.add("following live takes PostgreSQL %d or later, and this is %d; without publication, the source is read at intervals",
			minLiveVersion, s.Version)
	}
	s.checkSettings(&refusal)
	_ = refusal.take(checkStandbys(s.Standbys)) // it is a Refusal or nil
	const mayNotReplicate = "role %s may not replicate"
	switch {
	case s.Replicates:
	case s.WritesUnderPolicies:
		refusal.add(mayNotReplicate+", which would take it past row-level security; it can write too, "+
			"so it may be the application's: give the sidecar a role of its own", pgName(user))
	case s.RDS:
		refusal.add(mayNotReplicate, pgName(user)).mend("GRANT rds_replication TO %s", pgName(user))
	default:
		refusal.add(mayNotReplicate, pgName(user)).mend("ALTER ROLE %s REPLICATION", pgName(user))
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

func (s *pgServer) checkSettings(refusal *Refusal) {
	const restart = "; the server has to restart after the change"
	if s.RDS {
		if s.WALLevel != "logical" || s.Slots == 0 || s.Senders == 0 {
			refusal.add("the server is not set up for logical replication; " +
				"set rds.logical_replication to 1 in its parameter group" + restart)
		}
		return
	}
	if s.WALLevel != "logical" {
		refusal.add("wal_level is %s, and following live takes logical"+restart, s.WALLevel).mend("ALTER SYSTEM SET wal_level = logical")
	}
	if s.Slots == 0 {
		refusal.add("the server allows no replication slot" + restart).mend("ALTER SYSTEM SET max_replication_slots = 20")
	}
	if s.Senders == 0 {
		refusal.add("the server allows no replication connection" + restart).mend("ALTER SYSTEM SET max_wal_senders = 20")
	}
}

func (pg *postgres) isVersion14() bool {
	return strings.HasPrefix(pg.conn.ParameterStatus("server_version"), "14")
}

// checkStandbys refuses a value of synchronous_standby_names that the sidecar's connection would match.
func checkStandbys(setting string) error {
	var refusal Refusal
	for _, name := range strings.FieldsFunc(setting, func(r rune) bool { return strings.ContainsRune(" \t\r\n,()\"", r) }) {
		if name == "*" || strings.EqualFold(name, clientName) {
			refusal.add("synchronous_standby_names holds %s, so the sidecar would count as a standby "+
				"and the application's commits would wait for it; list the real standbys by name", name)
			break
		}
	}
	return refusal.err()
}
