package sqlsource

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The set-ups of the migrations. Each has a table members, with Ana in team a, and leaves room for a team p.
const (
	wideColumns = "(id serial PRIMARY KEY, old text, usr varchar(20), team text, note text)"
	wide        = "CREATE TABLE members " + wideColumns + "; INSERT INTO members (usr, team, note) VALUES ('ana', 'a', 'n');"
	publishAll  = "CREATE PUBLICATION rppm FOR ALL TABLES;"
	allViaRoot  = "CREATE PUBLICATION rppm FOR ALL TABLES WITH (publish_via_partition_root);"

	keyedColumns = "(usr text, team text, PRIMARY KEY (usr, team))"
	split        = "CREATE TABLE members " + keyedColumns + ` PARTITION BY LIST (team);
		CREATE TABLE in_a PARTITION OF members FOR VALUES IN ('a', 'z'); INSERT INTO members VALUES ('ana', 'a');`
	// Here members is a leaf, and only its grandparent is in the publication.
	grandchild = "CREATE TABLE top " + keyedColumns + ` PARTITION BY LIST (team);
		CREATE TABLE middle PARTITION OF top FOR VALUES IN ('a', 'z') PARTITION BY LIST (team);
		CREATE TABLE members PARTITION OF middle DEFAULT; INSERT INTO members VALUES ('ana', 'a');
		CREATE PUBLICATION rppm FOR TABLE top;`
	withEnum = `CREATE TYPE t AS ENUM ('a', 'z'); CREATE TABLE members (usr text PRIMARY KEY, team t);
		INSERT INTO members VALUES ('ana', 'a');`

	newP       = "CREATE TABLE in_p PARTITION OF members FOR VALUES IN ('p');"
	unloggedP  = "CREATE UNLOGGED TABLE in_p PARTITION OF members FOR VALUES IN ('p');"
	looseP     = "CREATE TABLE in_p " + keyedColumns + ";"
	attachP    = "ALTER TABLE members ATTACH PARTITION in_p FOR VALUES IN ('p');"
	fillP      = "INSERT INTO in_p VALUES ('pat', 'p');"
	deleteAna  = "DELETE FROM members WHERE usr = 'ana';"
	insertPat  = "INSERT INTO members (usr, team, note) VALUES ('pat', 'p', 'x');"
	swapToNote = "ALTER TABLE members RENAME team TO x; ALTER TABLE members RENAME note TO team; ALTER TABLE members RENAME x TO note;"
	// look stands between two transactions of a migration, and has the source catch up there.
	look = " LOOK "
)

type migrationEnd string

const (
	unnoticed  migrationEnd = "no copy"
	copied     migrationEnd = "a fresh copy"
	turnedAway migrationEnd = "a refusal"
)

type migration struct {
	name, change string
	since        int // the first version that can run it
	copiesOn14   bool
}

// migrations are grouped by their set-up. Those that go unnoticed run one after another, under one source.
var migrations = []struct {
	setUp string
	end   migrationEnd
	list  []migration
}{
	{wide + publish, unnoticed, []migration{
		{name: "a column", change: "ALTER TABLE members ADD a int, ADD b text NOT NULL DEFAULT 'b'"},
		{name: "a column that rewrites the table", change: "ALTER TABLE members ADD c uuid DEFAULT gen_random_uuid()"},
		{name: "a column, filled at once", change: "ALTER TABLE members ADD d text; UPDATE members SET d = usr"},
		{name: "a generated column", change: "ALTER TABLE members ADD e text GENERATED ALWAYS AS (upper(note)) STORED"},
		{name: "an index", change: "CREATE INDEX ON members (team)" + look + "CREATE INDEX CONCURRENTLY ON members (usr)"},
		{name: "a rebuilt key", change: "REINDEX TABLE members" + look + "REINDEX TABLE CONCURRENTLY members"},
		{name: "a grant", change: "GRANT SELECT ON members TO PUBLIC" + look + "REVOKE ALL ON members FROM PUBLIC"},
		{name: "comments", change: "COMMENT ON TABLE members IS 'x'; COMMENT ON COLUMN members.usr IS 'x'"},
		{name: "upkeep", change: "ANALYZE members" + look + "VACUUM FREEZE members" + look + "VACUUM FULL members"},
		{name: "clustering", change: "CLUSTER members USING members_pkey; ALTER TABLE members SET (fillfactor = 80)"},
		{name: "constraints", change: "ALTER TABLE members ADD CHECK (usr <> ''), ADD UNIQUE (usr, team)"},
		{name: "a foreign key", change: "CREATE TABLE notes (id int PRIMARY KEY, member int REFERENCES members)"},
		{name: "another table in the publication", change: "ALTER PUBLICATION rppm ADD TABLE notes; INSERT INTO notes VALUES (1)"},
		{name: "a trigger",
			change: "CREATE TRIGGER t BEFORE UPDATE ON members FOR EACH ROW EXECUTE FUNCTION suppress_redundant_updates_trigger()"},
		{name: "other columns", change: "ALTER TABLE members DROP a, ALTER b TYPE varchar(9); ALTER TABLE members RENAME d TO dd"},
		{name: "a required column", change: "ALTER TABLE members ALTER usr SET NOT NULL, ALTER team SET DEFAULT 'a'"},
		{name: "a longer column", change: "ALTER TABLE members ALTER usr TYPE varchar(40)"},
		{name: "a grant on a column", change: "GRANT SELECT (usr) ON members TO PUBLIC"},
		{name: "a name, and back", change: "ALTER TABLE members RENAME TO x; DELETE FROM x; ALTER TABLE x RENAME TO members"},
	}},
	{wide + publish, unnoticed, []migration{{name: "an earlier column goes", change: "ALTER TABLE members DROP old"}}},
	{split + publish, unnoticed, append([]migration{
		{name: "a partition, filled at once",
			change: "CREATE TABLE in_q PARTITION OF members FOR VALUES IN ('q'); INSERT INTO in_q VALUES ('u', 'q')"},
		{name: "an empty table attached", copiesOn14: true, change: `CREATE TABLE in_r (team text NOT NULL, usr text NOT NULL);
			INSERT INTO in_r VALUES ('r', 'gone'); TRUNCATE in_r; COMMIT;
			ALTER TABLE members ATTACH PARTITION in_r FOR VALUES IN ('r')` + look + "INSERT INTO members VALUES ('u', 'r')"},
	}, newPartitions...)},
	{split + publishAll, unnoticed, newPartitions},
	{split + publishRoot, unnoticed, newPartitions},
	{grandchild, unnoticed, []migration{{name: "a cousin", change: "CREATE TABLE in_p PARTITION OF top FOR VALUES IN ('p');" + fillP}}},

	{wide + publish, copied, []migration{
		{name: "new values", change: "ALTER TABLE members ALTER team TYPE text USING upper(team)"},
		{name: "a truncation", change: "TRUNCATE members"},
		{name: "dropped and added again", change: "ALTER TABLE members DROP team; ALTER TABLE members ADD team text DEFAULT 'p'"},
		{name: "names swapped", change: swapToNote},
		{name: "names swapped, and back", change: swapToNote + insertPat + swapToNote},
		{name: "unpublished, and back",
			change: "ALTER PUBLICATION rppm DROP TABLE members;" + deleteAna + "ALTER PUBLICATION rppm ADD TABLE members"},
		{name: "inserts only, and back", change: "ALTER PUBLICATION rppm SET (publish = 'insert');" + deleteAna +
			"ALTER PUBLICATION rppm SET (publish = 'insert, update, delete, truncate')"},
		{name: "another key", change: "ALTER TABLE members DROP CONSTRAINT members_pkey, ADD PRIMARY KEY (usr)"},
		{name: "a full identity", change: "ALTER TABLE members REPLICA IDENTITY FULL"},
	}},
	// The stream does not say what Ana's row was before, and another row already has its new values.
	{wide + insertPat + "ALTER TABLE members REPLICA IDENTITY FULL;" + publish, copied, []migration{
		{name: "another identity, and back", change: `ALTER TABLE members REPLICA IDENTITY DEFAULT;
			UPDATE members SET usr = 'pat', team = 'p' WHERE usr = 'ana'; ALTER TABLE members REPLICA IDENTITY FULL`},
	}},
	{"CREATE TABLE members (usr text PRIMARY KEY, team timestamp);" + publish, copied, []migration{
		{name: "another type, and back", change: `SET LOCAL TimeZone = 'UTC'; ALTER TABLE members ALTER team TYPE timestamptz;
			INSERT INTO members VALUES ('pat', '2030-01-01'); ALTER TABLE members ALTER team TYPE timestamp`},
	}},
	{wide + publishAll, copied, []migration{
		{name: "unlogged, and back", change: "ALTER TABLE members SET UNLOGGED;" + deleteAna + "ALTER TABLE members SET LOGGED"},
	}},
	{wide + allViaRoot, copied, []migration{
		{name: "a partition, and back", since: 15, change: "CREATE TABLE top " + wideColumns + ` PARTITION BY RANGE (id);
			ALTER TABLE top ATTACH PARTITION members DEFAULT;` + deleteAna + "ALTER TABLE top DETACH PARTITION members"},
	}},
	{wide + "CREATE SCHEMA away; CREATE PUBLICATION rppm FOR TABLES IN SCHEMA public", copied, []migration{
		{name: "another schema, and back", since: 15,
			change: "ALTER TABLE members SET SCHEMA away; DELETE FROM away.members; ALTER TABLE away.members SET SCHEMA public"},
	}},
	{withEnum + publish, copied, []migration{
		{name: "a value renamed, and back", change: `ALTER TYPE t RENAME VALUE 'z' TO 'p'; INSERT INTO members VALUES ('pat', 'p');
			ALTER TYPE t RENAME VALUE 'p' TO 'z'`},
	}},
	{split + publish, copied, []migration{
		{name: "attached with rows", change: looseP + fillP + attachP},
		{name: "detached, and back", change: `ALTER TABLE members DETACH PARTITION in_a; DELETE FROM in_a;
			ALTER TABLE members ATTACH PARTITION in_a FOR VALUES IN ('a', 'z')`},
		{name: "new, detached and back", change: newP + "ALTER TABLE members DETACH PARTITION in_p;" + fillP + attachP},
		{name: "new, and unlogged at first", change: unloggedP + fillP + "ALTER TABLE in_p SET LOGGED"},
		{name: "attached with a partition", change: "CREATE TABLE in_p " + keyedColumns + ` PARTITION BY LIST (usr);
			CREATE TABLE rest PARTITION OF in_p DEFAULT;` + fillP + attachP},
		{name: "new, and later dropped", change: newP + fillP + look + "DROP TABLE in_p"},
	}},
	{split + publishRoot, copied, []migration{
		{name: "new, and truncated", change: newP + fillP + "TRUNCATE in_p"},
		{name: "attached, and back", change: looseP + attachP + fillP + "ALTER TABLE members DETACH PARTITION in_p"},
	}},
	{split + "CREATE PUBLICATION rppm FOR TABLE in_a", copied, []migration{
		{name: "new, and published late", change: newP + fillP + "ALTER PUBLICATION rppm ADD TABLE in_p"},
	}},
	{grandchild, copied, []migration{
		{name: "the middle detached, and back", change: "ALTER TABLE top DETACH PARTITION middle;" + deleteAna +
			"ALTER TABLE top ATTACH PARTITION middle FOR VALUES IN ('a', 'z')"},
	}},

	{grandchild, turnedAway, []migration{{name: "the middle detached", change: "ALTER TABLE top DETACH PARTITION middle;" + deleteAna}}},
	{wide + publish, turnedAway, []migration{{name: "an heir", change: "CREATE TABLE heir () INHERITS (members)"}}},
	{split + publish, turnedAway, []migration{{name: "an unlogged partition", change: unloggedP}}},
}

var newPartitions = []migration{
	{name: "a partition", change: newP + "COMMIT;" + fillP},
	{name: "two levels", change: `CREATE TABLE in_s PARTITION OF members FOR VALUES IN ('s') PARTITION BY LIST (usr);
		CREATE TABLE rest PARTITION OF in_s DEFAULT; COMMIT; INSERT INTO members VALUES ('u', 's')`},
	{name: "a column and an index", change: "ALTER TABLE members ADD note text; CREATE INDEX ON members (note)"},
}

// A migrated database is followed by one source. It can be set up anew, which is much quicker than making another.
type migrated struct {
	*app
	source *follower
	writes int
}

func (m *migrated) start(t *testing.T, setUp string) {
	if m.source != nil {
		m.source.Close()
	}
	m.t = t
	m.run("DROP PUBLICATION IF EXISTS rppm; DROP SCHEMA IF EXISTS public, away CASCADE; CREATE SCHEMA public", setUp)
	m.source = follow(t, m.url, liveMembers)
	m.source.streams()
	m.write()
}

// write changes a row, so that the stream has to describe the table, and then checks the edges against a fresh reading.
func (m *migrated) write() {
	m.writes++
	_, _ = m.Exec(fmt.Sprintf("INSERT INTO members (usr, team) VALUES ('w%d', 'z')", m.writes)) // unless team is a time
	m.compare()
}

func (m *migrated) compare() {
	m.t.Helper()
	OK(m.t, m.source.await())
	fresh := newSink(m.t)
	Must(ReadOnce(m.t.Context(), m.source.Plan, Quiet))(m.t).Attach(fresh, time.Time{})
	Equal(m.t, m.source.state(), fresh.state())
}

// Each step of a migration is one transaction, so the source cannot look at the catalog in the middle of it.
func TestAMigrationCostsACopyOnlyIfItCanChangeTheRowsInUse(t *testing.T) {
	t.Parallel()
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		m := &migrated{app: postgresApp(t, pg, "SELECT")}
		version := Must(strconv.Atoi(Must(lines(m, "SHOW server_version_num"))(t)[0]))(t) / 10000
		for _, group := range migrations {
			for i, c := range group.list {
				if version < c.since {
					continue
				}
				if i == 0 || group.end != unnoticed {
					m.start(t, group.setUp)
				}
				want := group.end
				if c.copiesOn14 && version == 14 {
					want = copied
				}
				t.Run(c.name, func(t *testing.T) {
					m.t = t
					m.migrate(c.change, want)
				})
			}
		}
	})
}

func (m *migrated) migrate(change string, want migrationEnd) {
	before := m.source.Stats().Readings
	for i, step := range strings.Split(change, look) {
		if i > 0 {
			m.compare()
		}
		m.run(step)
	}
	if want == turnedAway {
		Equal(m.t, isRefusal(m.source.await()), true)
		Fails(m.t, m.source.Trusted())
		return
	}
	m.compare()
	m.write()
	got := unnoticed
	if m.source.Stats().Readings > before {
		got = copied
	}
	Equal(m.t, got, want)
}

func TestARightThatIsTakenAwayIsNoticed(t *testing.T) {
	for change, want := range map[string]string{
		"REVOKE SELECT ON members FROM PUBLIC": "may not read", "ALTER TABLE members ENABLE ROW LEVEL SECURITY": "row-level security",
	} {
		a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish+"GRANT SELECT ON members TO PUBLIC")
		role := "reader_" + a.name
		a.run("CREATE ROLE " + role + " LOGIN REPLICATION")
		f := follow(t, strings.Replace(a.url, "rppm@", role+"@", 1), liveMembers)
		f.streams()
		a.run(change)
		f.refuses(want)
	}
}

func TestLocksStopNoDecisions(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		a := postgresApp(t, pg, membersSchema+"CREATE TABLE other (n int PRIMARY KEY);"+publishAll)
		// A lock that has written to the log would keep a new slot waiting, so the source may have to read at intervals.
		migration := Must(a.Begin())(t)
		defer func() { _ = migration.Rollback() }()
		Must(migration.Exec("LOCK other"))(t)
		early := follow(t, a.url, "max_staleness: 2s, every: 200ms, "+liveMembers)
		OK(t, early.await())
		OK(t, migration.Rollback())

		f := follow(t, a.url, liveMembers)
		f.streams()
		migration = Must(a.Begin())(t)
		Must(migration.Exec("LOCK other"))(t)
		a.run("ALTER TABLE members ADD note text; INSERT INTO members VALUES ('ben', 'b')")
		Must(migration.Exec("LOCK members"))(t)
		OK(t, f.await())
		Equal(t, f.state(), anaInA+"\n"+benInB)
		Equal(t, f.Stats().Readings, 1)
	})
}

// Citus is not installed. The test makes the one table of its catalog that the sidecar reads.
func TestATableThatCitusDistributesIsRefused(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish+"CREATE TABLE other (n int)")
	f := follow(t, a.url, liveMembers)
	f.streams()
	a.run(`SET LOCAL allow_system_table_mods = on; CREATE TABLE pg_catalog.pg_dist_partition (logicalrelid regclass);
		INSERT INTO pg_dist_partition VALUES ('other')`)
	f.holds(anaInA)
	f.streams()
	a.run("INSERT INTO pg_dist_partition VALUES ('members')")
	f.refuses("distributed by Citus")
	Fails(t, Refusal(Must(Check(t.Context(), f.Plan, Quiet))(t).Flaws), "distributed by Citus")
	follow(t, a.url, membersTable).holds(anaInA)
}
