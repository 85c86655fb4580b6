package sqlsource

import (
	"cmp"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// An adviceCase is a set-up that the check refuses. Its table members holds ana in team a, and READER is the sidecar's role.
type adviceCase struct {
	name, schema string
	keys         string // by default liveMembers
	want         string // in the refusal
	// hopeless says that SQL cannot make the source usable. Whatever is advised must still do no harm.
	hopeless bool
	since    int    // the first version that has this set-up
	until    int    // the last
	then     string // a condition that holds after the advice
	note     string
}

const (
	reads       = "GRANT SELECT ON ALL TABLES IN SCHEMA public TO READER; ALTER ROLE READER REPLICATION;"
	anaRow      = "INSERT INTO members (usr, team) VALUES ('ana', 'a');"
	keyless     = "CREATE TABLE members (usr text, team text);" + anaRow
	withSecret  = "CREATE TABLE members (id serial PRIMARY KEY, usr text, team text, ends date, secret text);" + anaRow
	withStored  = "CREATE TABLE members (usr text, team text, n int GENERATED ALWAYS AS (length(usr)) STORED);" + anaRow
	withVirtual = "CREATE TABLE members (usr text, team text, n int GENERATED ALWAYS AS (length(usr)) VIRTUAL);" + anaRow
	events      = "CREATE TABLE events (usr text, team text);"
	fullMembers = "ALTER TABLE members REPLICA IDENTITY FULL;"
	protected   = "ALTER TABLE members ENABLE ROW LEVEL SECURITY;"
	insertsOnly = " WITH (publish = 'insert');"
	inA         = "CREATE TABLE in_a PARTITION OF members FOR VALUES IN ('a');" + anaRow
	keylessTree = "CREATE TABLE members (usr text, team text) PARTITION BY LIST (team);" + inA
	keyedTree   = "CREATE TABLE members (id serial, usr text, team text, secret text, PRIMARY KEY (id, team)) " +
		"PARTITION BY LIST (team);" + inA
	inSchema = "CREATE SCHEMA app; ALTER TABLE members SET SCHEMA app; ALTER ROLE READER REPLICATION;"

	membersTwice = `publication: rppm, tables: [{table: members, edges: "user:{usr} member team:a"},
		{table: members, edges: "user:ana member team:{team}"}]`

	nothingIsSent   = "NOT EXISTS (SELECT FROM pg_publication_tables)"
	secretIsNotSent = "NOT EXISTS (SELECT FROM pg_publication_tables WHERE pubname = 'rppm' AND 'secret' = ANY (attnames))"
	secretIsNotRead = "NOT has_column_privilege('READER', 'members', 'secret', 'SELECT')"
	policiesHold    = "NOT (SELECT rolbypassrls FROM pg_roles WHERE rolname = 'READER')"
)

func membersWhere(where string) string {
	return strings.Replace(liveMembers, "edges:", "where: "+where+", edges:", 1)
}

var adviceCases = []adviceCase{
	{name: "nothing is set up", schema: keyless, want: "may not replicate"},
	{name: "not published", schema: keyless + events + reads + "CREATE PUBLICATION rppm", want: "does not hold"},
	{name: "deferrable key", schema: keyless + reads + "ALTER TABLE members ADD PRIMARY KEY (usr) DEFERRABLE", want: "no replica identity"},
	{name: "no identity", schema: membersSchema + reads + "ALTER TABLE members REPLICA IDENTITY NOTHING", want: "no replica identity"},

	{name: "stored column", schema: withStored + reads, want: "no replica identity"},
	{name: "stored column, FULL", schema: withStored + fullMembers + reads, want: "does not exist"},
	{name: "stored column, a publication", schema: withStored + reads + "CREATE PUBLICATION rppm", want: "no replica identity"},
	{
		name: "stored column, a shared publication", since: 18, hopeless: true, want: "generated columns",
		schema: withStored + events + reads + "CREATE PUBLICATION rppm FOR TABLE events",
		note:   "cannot update or delete their rows: public.events",
	},
	{name: "virtual column", schema: withVirtual + reads, since: 18, hopeless: true, want: "virtual generated column"},
	{name: "virtual column, FULL", schema: withVirtual + fullMembers + reads, since: 18, hopeless: true, want: "virtual generated column"},
	{
		name: "virtual column, a key", since: 18, want: "does not exist",
		schema: withVirtual + reads + "ALTER TABLE members ADD PRIMARY KEY (usr)",
	},
	{
		name: "generated key", hopeless: true, want: "is generated",
		schema: withStored + reads + "ALTER TABLE members ADD PRIMARY KEY (usr, n)",
	},

	{name: "inserts only", schema: keyless + reads + "CREATE PUBLICATION rppm FOR TABLE members" + insertsOnly, want: "leaves out"},
	{
		name: "inserts only, of a log too", hopeless: true, want: "leaves out",
		schema: membersSchema + events + reads + "CREATE PUBLICATION rppm FOR TABLE members, events" + insertsOnly,
	},
	{
		name: "inserts only, of keyless partitions", hopeless: true, want: "name a new publication",
		schema: keylessTree + reads + "CREATE PUBLICATION rppm FOR TABLE members" + insertsOnly,
	},
	{
		name: "inserts only, of all tables", hopeless: true, want: "leaves out",
		schema: membersSchema + events + reads + "CREATE PUBLICATION rppm FOR ALL TABLES" + insertsOnly,
	},
	{
		name: "inserts only, of a schema", since: 15, hopeless: true, want: "leaves out",
		schema: membersSchema + events + reads + "CREATE PUBLICATION rppm FOR TABLES IN SCHEMA public" + insertsOnly,
	},
	{
		name: "inserts only, filtered", since: 15, hopeless: true, want: "filters the rows",
		schema: withSecret + reads + "CREATE PUBLICATION rppm FOR TABLE members WHERE (usr <> 'x')" + insertsOnly,
	},
	{
		name: "inserts only, no key in the list", since: 15, want: `too: "id"`, then: secretIsNotSent,
		schema: withSecret + reads + "CREATE PUBLICATION rppm FOR TABLE members (usr, team)" + insertsOnly,
	},

	{
		name: "column list", since: 15, want: `too: "usr", "team"`,
		schema: withSecret + reads + "CREATE PUBLICATION rppm FOR TABLE members (id, ends)",
		then:   "(SELECT attnames FROM pg_publication_tables) = '{id,usr,team,ends}'",
	},
	{
		name: "column list, read twice", since: 15, want: `too: "usr", "team"`, then: secretIsNotSent,
		schema: withSecret + reads + "CREATE PUBLICATION rppm FOR TABLE members (id)",
		keys:   membersTwice,
	},
	{
		name: "column list of another publication", since: 15, want: "does not exist", then: secretIsNotSent,
		schema: withSecret + reads + "CREATE PUBLICATION other FOR TABLE members (id)",
	},
	{
		name: "column list and row filter", since: 15, hopeless: true, want: "filters the rows",
		schema: withSecret + reads + "CREATE PUBLICATION rppm FOR TABLE members (id) WHERE (id > 0)",
		then:   secretIsNotSent + " AND (SELECT rowfilter FROM pg_publication_tables) IS NOT NULL",
	},
	{
		name: "column list, FULL", since: 15, hopeless: true, want: "the column list of", then: secretIsNotSent,
		schema: withSecret + fullMembers + reads + "CREATE PUBLICATION rppm FOR TABLE members (usr, team)",
	},
	{
		name: "column list of a partition", since: 15, want: "public.in_a too", then: secretIsNotSent,
		schema: keyedTree + reads + "CREATE PUBLICATION rppm FOR TABLE in_a (id, team)",
	},
	{
		name: "column list of a parent", since: 15, want: "public.members too", then: secretIsNotSent,
		schema: keyedTree + reads + "CREATE PUBLICATION rppm FOR TABLE members (id, team) WITH (publish_via_partition_root)",
	},

	{
		name: "partitions", want: "does not exist", then: "(SELECT prrelid FROM pg_publication_rel) = 'members'::regclass",
		schema: keyedTree + reads,
	},
	{name: "keyless partitions", schema: keylessTree + reads, want: "no replica identity", note: "decisions will stop"},
	{
		name: "keyless partitions, published", want: "no replica identity", note: "DELETE will fail on it",
		schema: keylessTree + reads + publish,
	},
	{
		name: "a partition's own key", want: "other columns",
		schema: keylessTree + reads + "ALTER TABLE in_a ADD PRIMARY KEY (usr);" + publish,
	},
	{
		name: "a partition's own key, listed elsewhere", since: 15, hopeless: true, want: `publication "other"`,
		schema: keylessTree + reads + "ALTER TABLE in_a ADD PRIMARY KEY (usr); CREATE PUBLICATION other FOR TABLE in_a (usr)",
	},
	{
		name: "a partition, sent as its parent", hopeless: true, want: "as those of public.members",
		schema: keyedTree + reads + publishRoot, keys: strings.Replace(liveMembers, "table: members", "table: in_a", 1),
	},

	{name: "row security", schema: membersSchema + reads + publish + protected, want: "row-level security"},
	{name: "row security, polled", schema: membersSchema + reads + protected, keys: membersTable, want: "row-level security"},
	{
		name: "row security of a writer", hopeless: true, want: "a role of its own", then: policiesHold,
		schema: membersSchema + reads + publish + protected + "GRANT DELETE ON members TO READER",
	},
	{
		name: "row security of a writer, polled", hopeless: true, want: "a role of its own", then: policiesHold,
		schema: membersSchema + reads + protected + "GRANT UPDATE (usr) ON members TO READER", keys: membersTable,
	},
	{name: "no right, polled", schema: membersSchema, keys: membersTable, want: "permission denied"},
	{
		name: "row security of a writer that may not replicate", hopeless: true, want: "may not replicate",
		schema: membersSchema + protected + "GRANT SELECT, DELETE ON members TO READER",
		then:   "NOT (SELECT rolreplication FROM pg_roles WHERE rolname = 'READER')",
	},
	{
		name: "some columns", since: 15, want: "may not read", then: secretIsNotRead + " AND " + secretIsNotSent,
		schema: withSecret + "GRANT SELECT (usr) ON members TO READER",
	},
	{
		name: "some columns, of partitions, read twice", since: 15, want: "may not read", then: secretIsNotSent,
		schema: keyedTree + "GRANT SELECT (usr) ON members TO READER", keys: membersTwice,
	},
	{
		name: "some columns, before column lists", until: 14, hopeless: true, want: "publish all of it yourself",
		schema: withSecret + "GRANT SELECT (usr) ON members TO READER", then: secretIsNotRead + " AND " + nothingIsSent,
	},
	{
		name: "some columns, no key", hopeless: true, want: "publish all of it yourself", then: nothingIsSent,
		schema: keyless + "ALTER TABLE members ADD secret text; GRANT SELECT (usr, team) ON members TO READER",
	},
	{
		name: "some columns, polled", keys: membersTable, want: "permission denied", then: secretIsNotRead,
		schema: withSecret + "GRANT SELECT (usr) ON members TO READER",
	},
	{
		name: "no right to the schema", schema: keyless + inSchema, want: "permission denied for schema",
		keys: strings.Replace(liveMembers, "table: members", "table: app.members", 1),
	},

	{name: "view", schema: "CREATE VIEW members AS SELECT 'a' AS usr, 'a' AS team;" + reads, hopeless: true, want: "is a view"},
	{name: "unlogged", schema: strings.Replace(keyless, "TABLE", "UNLOGGED TABLE", 1) + reads, hopeless: true, want: "unlogged"},
	{name: "inheritance", schema: membersSchema + reads + "CREATE TABLE more () INHERITS (members)", hopeless: true, want: "inherits from"},
	{name: "misspelt column", schema: keyless + reads, keys: membersWhere("{teams: a}"), hopeless: true, want: `did you mean "team"`},
	{
		name: "inexact type", keys: membersWhere("{f: 1}"), hopeless: true, want: "cannot compare",
		schema: keyless + reads + "ALTER TABLE members ADD f float",
	},
	{name: "impossible value", schema: withSecret + reads, keys: membersWhere("{id: maybe}"), hopeless: true, want: "invalid input syntax"},
	{
		name: "a query that writes", hopeless: true, want: "read-only", schema: "CREATE SEQUENCE s; GRANT ALL ON s TO READER",
		keys: `tables: {query: "SELECT nextval('s') AS n", edges: "user:{n} member team:a"}`,
	},

	// These come last, as emptied does not undo them.
	{
		name: "no flushing", until: 16, want: "may not call",
		schema: membersSchema + reads + publish + "REVOKE EXECUTE ON FUNCTION pg_logical_emit_message(bool, text, text) FROM PUBLIC",
	},
	{
		name: "no flushing, with a fourth argument", since: 17, want: "may not call",
		schema: membersSchema + reads + publish + "REVOKE EXECUTE ON FUNCTION pg_logical_emit_message(bool, text, text, bool) FROM PUBLIC",
	},
}

func TestEveryPieceOfAdviceIsRunAndBreaksNoWrite(t *testing.T) {
	t.Parallel()
	for _, version := range harness.PostgresVersions {
		t.Run(string(version), func(t *testing.T) {
			t.Parallel()
			// The server is its own, since some of the advice is about the server.
			pg := Must(version.Start())(t)
			defer pg.Close()
			ran := &adviceLog{}
			adviseOnTheServer(t, pg, ran)

			a := postgresApp(t, pg, "SELECT")
			var major int
			OK(t, a.QueryRow("SELECT current_setting('server_version_num')::int / 10000").Scan(&major))
			for i, c := range adviceCases {
				if major >= c.since && major <= cmp.Or(c.until, major) {
					t.Run(c.name, func(t *testing.T) { c.run(a.emptied(t), fmt.Sprint("reader", i), ran) })
				}
			}
			t.Run("RDS", func(t *testing.T) {
				// There, members of this role may replicate. Here the role only stands in, so the advice is run and no more.
				a := a.emptied(t)
				a.run("CREATE ROLE rds_replication; CREATE ROLE rds LOGIN;" + membersSchema + publish + "GRANT SELECT ON members TO rds")
				takeAdvice(a, Must(Check(t.Context(), plan(t, a.urlFor("rds"), liveMembers), Quiet))(t), ran)
			})
			// The newest version can be given every piece. A run of some cases alone proves nothing.
			if version == harness.Postgres18 && ranAllCases() {
				ran.coversTheAdviceIn(t, func(file string) bool { return file != "mysql.go" })
			}
		})
	}
}

func (c adviceCase) run(a *app, role string, ran *adviceLog) {
	t, url, keys := a.t, a.urlFor(role), cmp.Or(c.keys, liveMembers)
	a.run("CREATE ROLE "+role+" LOGIN", "ALTER ROLE "+role+" SET default_transaction_read_only = on")
	a.run(strings.ReplaceAll(c.schema, "READER", role))
	report := Must(Check(t.Context(), plan(t, url, keys), Quiet))(t)
	Fails(t, Refusal(report.Flaws).err(), c.want)
	Contains(t, strings.Join(report.Notes, "\n"), c.note)
	f := follow(t, url, keys)
	f.refuses(c.want)
	f.Close()

	// One flaw can hide another, as a schema does its tables.
	for round := 1; len(report.Statements()) > 0; round++ {
		Equal(t, round <= 2, true)
		takeAdvice(a, report, ran)
		report = Must(Check(t.Context(), plan(t, url, keys), Quiet))(t)
	}
	Equal(t, Must(lines(a, "SELECT "+strings.ReplaceAll(cmp.Or(c.then, "true"), "READER", role)))(t), []string{"true"})
	if c.hopeless {
		Fails(t, Refusal(report.Flaws).err(), c.want)
		return
	}
	Equal(t, report.Flaws, nil)
	Equal(t, failingWrites(a), nil)
	f = follow(t, url, keys)
	f.holds(anaInA)
	// The wait then has to flush the log.
	a.run("BEGIN; SET LOCAL synchronous_commit = off; SET LOCAL search_path = public, app; DELETE FROM members; COMMIT")
	f.holds()
}

// adviseOnTheServer takes a server that allows no replication to one that can be followed.
func adviseOnTheServer(t *testing.T, pg *harness.Postgres, ran *adviceLog) {
	name := Must(pg.NewDatabase())(t)
	url := harness.URL(pg.Address, name)
	OK(t, pg.Set("fsync = off", "max_replication_slots = 0", "max_wal_senders = 0", "wal_level = minimal"))
	restart := func() *app {
		pg.Crash()
		OK(t, pg.Start())
		return newApp(t, Must(sql.Open("pgx", url+"&default_query_exec_mode=simple_protocol"))(t), name, url, "SELECT")
	}
	a := restart()
	a.run(keyless + events)
	report := Must(Check(t.Context(), plan(t, url, liveMembers), Quiet))(t)
	Fails(t, Refusal(report.Flaws).err(), "wal_level is minimal")
	takeAdvice(a, report, ran)
	Equal(t, failingWrites(restart()), nil)
	Equal(t, Must(Check(t.Context(), plan(t, url, liveMembers), Quiet))(t).Flaws, nil)
}

// takeAdvice runs what the command prints. After each statement, every write that worked before must still work.
func takeAdvice(a *app, report *Report, ran *adviceLog) {
	before := failingWrites(a)
	for _, statement := range report.Statements() {
		a.run(statement)
		after := failingWrites(a)
		for _, write := range after {
			if !slices.Contains(before, write) {
				a.t.Fatalf("after %s\nthe application fails: %s", statement, write)
			}
		}
		before = after
	}
	ran.flaws = append(ran.flaws, report.Flaws...)
}

// failingWrites tries the application's statements on every table and partition, and rolls them back.
func failingWrites(a *app) (failed []string) {
	const tablesSQL = "SELECT oid::regclass::text FROM pg_class WHERE relkind IN ('r', 'p') AND oid >= 16384"
	for _, table := range Must(lines(a, tablesSQL))(a.t) {
		for _, write := range applicationWrites(table) {
			tx := Must(a.Begin())(a.t)
			if _, err := tx.Exec(write); err != nil {
				failed = append(failed, write)
			}
			OK(a.t, tx.Rollback())
		}
	}
	return failed
}

func applicationWrites(table string) []string {
	insert := "INSERT INTO " + table + " (usr, team) VALUES ('zoe', 'a')"
	return []string{
		insert,
		insert + "; UPDATE " + table + " SET usr = 'zed' WHERE usr = 'zoe'",
		insert + "; DELETE FROM " + table + " WHERE usr = 'zoe'",
		"TRUNCATE " + table,
	}
}

// emptied drops all that a case made, which is much quicker than a new database.
func (a *app) emptied(t *testing.T) *app {
	fresh := &app{DB: a.DB, t: t, name: a.name, url: a.url}
	fresh.run(`DROP PUBLICATION IF EXISTS rppm, other; DROP SCHEMA IF EXISTS public, app CASCADE;
		CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO PUBLIC`)
	return fresh
}

func (a *app) urlFor(role string) string { return strings.Replace(a.url, "rppm@", role+"@", 1) }

func TestAPartitionThatComesAfterTheAdviceBreaksNoWrite(t *testing.T) {
	t.Parallel()
	a := postgresApp(t, Must(sharedPostgres())(t), keylessTree)
	takeAdvice(a, Must(Check(t.Context(), plan(t, a.url, liveMembers), Quiet))(t), &adviceLog{})
	a.run("CREATE TABLE in_b PARTITION OF members FOR VALUES IN ('b')")
	a.run("INSERT INTO members VALUES ('ben', 'b'); UPDATE members SET usr = usr")
	takeAdvice(a, Must(Check(t.Context(), plan(t, a.url, liveMembers), Quiet))(t), &adviceLog{})
	f := follow(t, a.url, liveMembers)
	f.holds(anaInA, benInB)

	// The manual's way stops neither the application nor the sidecar.
	a.run(`BEGIN; CREATE TABLE in_c PARTITION OF members FOR VALUES IN ('c'); ALTER TABLE in_c REPLICA IDENTITY FULL;
		ALTER PUBLICATION rppm ADD TABLE in_c; COMMIT; INSERT INTO members VALUES ('cho', 'c')`)
	f.holds(anaInA, benInB, "user:cho member team:c")
	a.run("DELETE FROM members")
	f.holds()
}

func TestEveryPieceOfAdviceForMariaDBIsRun(t *testing.T) {
	t.Parallel()
	a := mariaApp(t, Must(sharedMariaDB())(t), "CREATE TABLE members (usr text, team text, n int) ENGINE = MyISAM;"+anaRow)
	a.run("CREATE USER reader IDENTIFIED BY 'p@ss/word'; GRANT INSERT ON members TO reader")
	url := strings.Replace(a.url, "root@", "reader:p%40ss%2Fword@", 1)
	refused := func(keys, want string) *Report {
		report := Must(Check(t.Context(), plan(t, url, keys), Quiet))(t)
		Fails(t, Refusal(report.Flaws).err(), want)
		follow(t, url, keys).refuses(want)
		return report
	}
	ran := &adviceLog{}
	for _, want := range []string{"command denied", "has no snapshots"} {
		report := refused(membersTable, want)
		a.run(report.Statements()...)
		a.run(append(applicationWrites("members"), anaRow)...)
		ran.flaws = append(ran.flaws, report.Flaws...)
	}
	follow(t, url, membersTable).holds(anaInA)
	ran.coversTheAdviceIn(t, func(file string) bool { return file == "mysql.go" })

	refused(strings.Replace(membersTable, "edges:", "where: {n: none}, edges:", 1), "holds numbers")
	refused(strings.Replace(membersTable, "{team}", "{teams}", 1), "Unknown column")
}
