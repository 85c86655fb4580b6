package sqlsource

import (
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// mend checks that a set-up is refused. If the refusal gives SQL, it runs that and checks that all is then well.
func mend(t *testing.T, a *app, url, keys, want string) (mended bool) {
	report := Must(Check(t.Context(), plan(t, url, keys), Quiet))(t)
	Fails(t, Refusal(report.Flaws).err(), want)
	f := follow(t, url, keys)
	f.refuses(want)
	for _, flaw := range report.Flaws {
		a.run(flaw.Mend...)
		mended = mended || len(flaw.Mend) > 0
	}
	if mended {
		Equal(t, Must(Check(t.Context(), plan(t, url, keys), Quiet))(t).Flaws, nil)
		f.holds(anaInA)
		// The application still can. In PostgreSQL, the wait then has to flush the log.
		if IsMySQL(url) {
			a.run("DELETE FROM members")
		} else {
			a.run("BEGIN; SET LOCAL synchronous_commit = off; DELETE FROM members; COMMIT")
		}
		f.holds()
	}
	return mended
}

func TestASetUpThatWouldHarmOrMissIsRefusedAndTheAdviceMendsIt(t *testing.T) {
	const keyless = "CREATE TABLE members (usr text, team text); INSERT INTO members VALUES ('ana', 'a');"
	const grant = "GRANT SELECT ON members TO READER; ALTER ROLE READER REPLICATION;"
	with := func(where string) string {
		return strings.Replace(liveMembers, "edges:", "where: "+where+", edges:", 1)
	}
	for name, c := range map[string]struct {
		schema, keys, want string
		mendable           bool
	}{
		"nothing is set up": {keyless, liveMembers, "may not replicate", true},
		"no key":            {keyless + grant, liveMembers, "own UPDATE and DELETE fail", true},
		"deferrable key":    {keyless + grant + "ALTER TABLE members ADD PRIMARY KEY (usr) DEFERRABLE", liveMembers, "no replica identity", true},
		"inserts only":      {membersSchema + grant + "CREATE PUBLICATION rppm FOR TABLE members WITH (publish = 'insert')", liveMembers, "leaves out", true},
		"row filter":        {membersSchema + grant + "CREATE PUBLICATION rppm FOR TABLE members WHERE (usr = 'x')", liveMembers, "filters the rows", true},
		"column list":       {membersSchema + grant + "CREATE PUBLICATION rppm FOR TABLE members (usr)", liveMembers, "must list these columns", true},
		"list under FULL":   {keyless + grant + "ALTER TABLE members REPLICA IDENTITY FULL; CREATE PUBLICATION rppm FOR TABLE members (usr, team)", liveMembers, "whose replica identity is FULL", true},
		"row security":      {membersSchema + grant + publish + "ALTER TABLE members ENABLE ROW LEVEL SECURITY", liveMembers, "row-level security", true},
		"the same, polled":  {membersSchema + grant + "ALTER TABLE members ENABLE ROW LEVEL SECURITY", membersTable, "row-level security", true},
		"no right, polled":  {membersSchema, membersTable, "permission denied", true},
		"no flushing":       {membersSchema + grant + publish + "REVOKE EXECUTE ON FUNCTION pg_logical_emit_message(boolean, text, text) FROM PUBLIC", liveMembers, "may not call", true},
		"view":              {"CREATE VIEW members AS SELECT 'a' AS usr, 'a' AS team;" + grant, liveMembers, "is a view", false},
		"unlogged":          {strings.Replace(membersSchema, "TABLE", "UNLOGGED TABLE", 1) + grant, liveMembers, "unlogged", false},
		"inheritance":       {membersSchema + grant + "CREATE TABLE more () INHERITS (members);" + publish, liveMembers, "inherits from", false},
		"generated":         {"CREATE TABLE members (usr text PRIMARY KEY, team text GENERATED ALWAYS AS (usr) STORED);" + grant + publish, liveMembers, "is generated", false},
		"misspelt column":   {membersSchema + grant + publish, with("{teams: a}"), `did you mean "team"`, false},
		"inexact type":      {membersSchema + grant + publish + "ALTER TABLE members ADD f float", with("{f: 1}"), "cannot compare", false},
		"impossible value":  {membersSchema + grant + publish + "ALTER TABLE members ADD b bool", with("{b: maybe}"), "invalid input syntax", false},
		"a query that writes": {
			membersSchema + "CREATE SEQUENCE s; GRANT ALL ON s TO READER", `tables: {query: "SELECT nextval('s') AS n", edges: "user:{n} member team:a"}`, "read-only", false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := postgresApp(t, Must(sharedPostgres())(t), "SELECT")
			role := "reader_" + a.name
			a.run("CREATE ROLE "+role+" LOGIN", "ALTER ROLE "+role+" SET default_transaction_read_only = on", strings.ReplaceAll(c.schema, "READER", role))
			Equal(t, mend(t, a, strings.Replace(a.url, "rppm@", role+"@", 1), c.keys, c.want), c.mendable)
		})
	}
}

func TestMariaDBIsCheckedToo(t *testing.T) {
	maria := Must(sharedMariaDB())(t)
	const schema = "CREATE TABLE members (usr text, team text, n int) ENGINE = %s; INSERT INTO members VALUES ('ana', 'a', 0)"
	a := mariaApp(t, maria, fmt.Sprintf(schema, "MyISAM"))
	Equal(t, mend(t, a, a.url, membersTable, "has no snapshots"), true)

	a = mariaApp(t, maria, fmt.Sprintf(schema, "InnoDB"))
	Equal(t, mend(t, a, a.url, strings.Replace(membersTable, "edges:", "where: {n: none}, edges:", 1), "holds numbers"), false)
	Equal(t, mend(t, a, a.url, strings.Replace(membersTable, "{team}", "{teams}", 1), "Unknown column"), false)
	a.run("CREATE USER reader IDENTIFIED BY 'p@ss/word'; GRANT INSERT ON members TO reader")
	Equal(t, mend(t, a, strings.Replace(a.url, "root@", "reader:p%40ss%2Fword@", 1), membersTable, "command denied"), true)
}

func TestMariaDBComparesAndSpellsAsItsOwnSQLDoes(t *testing.T) {
	a := mariaApp(t, Must(sharedMariaDB())(t), "CREATE TABLE `a``b` (`user id` varchar(9), state varchar(9) CHARSET latin1, ok boolean, ends timestamp NULL, raw datetime);"+
		`SET time_zone = '+09:00'; INSERT INTO `+"`a``b`"+` VALUES ('änä', 'It''s \\', true, '2030-01-02 03:04:05', '0000-00-00'), ('ben', 'no', true, NULL, NULL),
		('cho', 'it''s \\', false, NULL, NULL), ('', 'it''s \\', true, NULL, NULL)`)
	f := follow(t, a.url, "tables: [{table: a`b, "+`where: {state: "it's \\", ok: true}, edges: "user:{user id} member team:a", expires: ends},
		{query: "SELECT '?' AS q, x.* FROM `+"`a``b`"+` x WHERE raw IS NOT NULL -- why", edges: "user:{q} admin team:a", expires: raw}]`)
	f.holds("user:änä member team:a until 2030-01-01 18:04:05", "user:? admin team:a unknown")
	Equal(t, f.Stats().Tables, []ledger.Counts{{Rows: 2, Edges: 1, Misfits: 1}, {Rows: 1, Edges: 1, Misfits: 1}})
	Contains(t, f.logText(), "the id is empty", "is not a time")
}

// A table that is truncated or replaced after a snapshot was taken looks empty in it. That would lift every ban.
func TestAReadingThatAMigrationOvertakesIsNotUsed(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema)
	db := Must(connectPostgres(t.Context(), a.url, false))(t)
	defer db.close()
	// The reading's own BEGIN then changes nothing, and it goes on in this snapshot.
	OK(t, db.exec(t.Context(), beginReading+"; SELECT 1"))
	a.run("TRUNCATE members; INSERT INTO members VALUES ('ana', 'a')")
	Is(t, db.read(t.Context(), plan(t, a.url, membersTable).Tables, &reading{}), errReshaped)
}

func TestAReadingGivesWayToTheApplicationAndWorksThroughAPooler(t *testing.T) {
	pg := Must(sharedPostgres())(t)
	a := postgresApp(t, pg, membersSchema)
	pooler, address, err := pg.StartPgBouncer()
	OK(t, err)
	defer pooler.Stop(syscall.SIGKILL)
	f := follow(t, harness.URL(address, a.name), membersTable)
	f.holds(anaInA)
	migration := Must(a.Begin())(t)
	Must(migration.Exec("LOCK members; UPDATE members SET usr = 'ben', team = 'b'"))(t)
	Fails(t, f.await(), "lock timeout")
	OK(t, f.Trusted())
	OK(t, migration.Commit())
	f.holds(benInB)
}

func TestBothCatalogsAreDescribedAlike(t *testing.T) {
	const schema = `CREATE TABLE teams (a int, b int, PRIMARY KEY (b, a));
		CREATE TABLE members (role %s, ok boolean, ends date, x int, y int, FOREIGN KEY (x, y) REFERENCES teams (b, a)); CREATE VIEW v AS SELECT 1 AS n`
	for _, a := range []*app{
		postgresApp(t, Must(sharedPostgres())(t), "CREATE TYPE r AS ENUM ('member', 'admin');"+fmt.Sprintf(schema, "r")),
		mariaApp(t, Must(sharedMariaDB())(t), fmt.Sprintf(schema, "enum('member', 'admin')")),
	} {
		Equal(t, fmt.Sprint(Must(Describe(t.Context(), a.url))(t)), fmt.Sprint([]mapping.Described{
			{
				Path:       []string{"members"},
				Columns:    []mapping.Column{{Name: "role", Choices: []string{"member", "admin"}}, {Name: "ok", Boolean: true}, {Name: "ends", Time: true}, {Name: "x"}, {Name: "y"}},
				References: []mapping.Reference{{Columns: []string{"x", "y"}, Target: []string{"teams"}, TargetColumns: []string{"b", "a"}}},
			},
			{Path: []string{"teams"}, Columns: []mapping.Column{{Name: "a"}, {Name: "b"}}, Key: []string{"b", "a"}},
		}))
	}
}

func TestABadURLIsRefusedWithoutBeingQuoted(t *testing.T) {
	for _, url := range []string{
		"", "sqlite://hunter2", "postgres://u:hunter2@h:port/d", "postgres://u:1/hunter2@h/d", "postgres://u:hunter2@h/d?sslmode=odd", "host=h password=hunter2",
		"postgres://u:x@hunter2@h/d",
		"mysql://u:hunter2@h", "mysql://u:hunter2%@h/d", "mysql://u:hunter2@h/d?allowAllFiles=true", "mysql://u:hunter2@h/d?tls=odd", "mysql://u:hunter2@h/d?tls_ca=missing",
	} {
		err := checkURL(url)
		Fails(t, err, "URL")
		Lacks(t, err.Error(), "hunter2")
	}
}
