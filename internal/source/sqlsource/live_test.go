package sqlsource

import (
	"fmt"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	membersSchema = `CREATE TABLE members (usr text, team text, PRIMARY KEY (usr, team)); INSERT INTO members VALUES ('ana', 'a');`
	membersTable  = `tables: {table: members, edges: "user:{usr} member team:{team}"}`
	publish       = `CREATE PUBLICATION rppm FOR TABLE members;`
	liveMembers   = "publication: rppm, " + membersTable
	anaInA        = "user:ana member team:a"
	benInB        = "user:ben member team:b"

	partitioned = `CREATE TABLE members (usr text, team text, PRIMARY KEY (usr, team)) PARTITION BY LIST (team);
CREATE TABLE in_a PARTITION OF members FOR VALUES IN ('a'); INSERT INTO members VALUES ('ana', 'a');
CREATE TABLE in_b (team text NOT NULL, usr text NOT NULL); INSERT INTO in_b VALUES ('b', 'ben');`
	attachB     = "ALTER TABLE members ATTACH PARTITION in_b FOR VALUES IN ('b')"
	publishRoot = `CREATE PUBLICATION rppm FOR TABLE members WITH (publish_via_partition_root);`
)

// The stream says nothing of most of these. The very next wait must still end in the truth, or in a refusal.
func TestAChangeOfSchemaEndsInAFreshCopyOrARefusal(t *testing.T) {
	const other = "CREATE TABLE other (usr text, team text, PRIMARY KEY (usr, team)); INSERT INTO other VALUES ('ben', 'b');"
	const swap = "ALTER TABLE members RENAME TO old; ALTER TABLE other RENAME TO members"
	for name, c := range map[string]struct {
		schema, change string
		edges          []string
		refusal        string
	}{
		"swap":               {membersSchema + other + "CREATE PUBLICATION rppm FOR ALL TABLES", swap, []string{benInB}, ""},
		"swap, unpublished":  {membersSchema + other + publish, swap, nil, "ALTER PUBLICATION \"rppm\" ADD TABLE public.members"},
		"rewrite":            {membersSchema + publish, "ALTER TABLE members ALTER usr TYPE text USING upper(usr)", []string{"user:ANA member team:a"}, ""},
		"swap columns":       {membersSchema + publish, "ALTER TABLE members RENAME usr TO x; ALTER TABLE members RENAME team TO usr; ALTER TABLE members RENAME x TO team", []string{"user:a member team:ana"}, ""},
		"drop column":        {membersSchema + publish, "ALTER TABLE members DROP team", nil, `has no column "team"`},
		"drop table":         {membersSchema + publish, "DROP TABLE members", nil, "does not exist"},
		"drop key":           {membersSchema + publish, "ALTER TABLE members DROP CONSTRAINT members_pkey", nil, "REPLICA IDENTITY FULL"},
		"drop publication":   {membersSchema + publish, "DROP PUBLICATION rppm", nil, "CREATE PUBLICATION"},
		"inserts only":       {membersSchema + publish, "ALTER PUBLICATION rppm SET (publish = 'insert')", nil, "leaves out some kinds"},
		"unpublish a moment": {membersSchema + publish, "ALTER PUBLICATION rppm DROP TABLE members; DELETE FROM members; ALTER PUBLICATION rppm ADD TABLE members", nil, ""},
		"attach":             {partitioned + publish, attachB, []string{anaInA, benInB}, ""},
		"detach":             {partitioned + publishRoot, "ALTER TABLE members DETACH PARTITION in_a", nil, ""},
		"truncate a leaf":    {partitioned + publishRoot, "TRUNCATE in_a", nil, ""},
		"rename a value": {
			"CREATE TYPE t AS ENUM ('a');" + strings.Replace(membersSchema, "team text", "team t", 1) + publish,
			"ALTER TYPE t RENAME VALUE 'a' TO 'z'", []string{"user:ana member team:z"}, "",
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := postgresApp(t, Must(sharedPostgres())(t), c.schema)
			f := follow(t, a.url, liveMembers)
			f.streams()
			f.holds(anaInA)
			if a.run(c.change); c.refusal == "" {
				f.holds(c.edges...)
			} else {
				f.refuses(c.refusal)
			}
		})
	}
}

func TestRowsMoveBetweenPartitionsWithNoFreshCopy(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		for _, publication := range []string{publish, publishRoot} {
			a := postgresApp(t, pg, partitioned+publication+attachB)
			f := follow(t, a.url, liveMembers)
			f.streams()
			a.run("UPDATE members SET team = CASE team WHEN 'a' THEN 'b' ELSE 'a' END",
				"INSERT INTO in_b VALUES ('b', 'cho')", "VACUUM ANALYZE")
			f.holds("user:ana member team:b", "user:ben member team:a", "user:cho member team:b")
			Equal(t, f.Stats().Readings, 1)
		}
	})
}

// PostgreSQL keeps a long value apart, and leaves it out of an update that does not change it.
func TestValuesThatTheStreamLeavesOutAreRemembered(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		long := strings.Repeat("x", 900)
		for _, identity := range []string{"DEFAULT", "FULL"} {
			a := postgresApp(t, pg, `CREATE TABLE members (id text PRIMARY KEY, usr text, team text) WITH (toast_tuple_target = 128);
			ALTER TABLE members ALTER id SET STORAGE EXTERNAL, ALTER usr SET STORAGE EXTERNAL, REPLICA IDENTITY `+identity+";"+publish)
			f := follow(t, a.url, liveMembers)
			f.streams()
			a.run(fmt.Sprintf("INSERT INTO members VALUES (repeat('k', 2500), '%s', 'a')", long), "UPDATE members SET team = 'b'")
			f.holds("user:" + long + " member team:b")
			a.run("DELETE FROM members")
			f.holds()
			Equal(t, f.Stats().Readings, 1)
		}
	})
}

func TestTheCopyTheStreamAndAReadingAgreeOnValuesAndNames(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		const row = `INSERT INTO "Odd.s"."a ""b"";" VALUES ('%s', 'ab', 'gold', %s,
			'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', 'it''s \', '2030-01-02 03:04:05+09');`
		a := postgresApp(t, pg, `CREATE SCHEMA "Odd.s"; CREATE TYPE tier AS ENUM ('gold'); CREATE DOMAIN amount AS numeric(5, 2);
		CREATE TABLE "Odd.s"."a ""b"";" ("User Id" text PRIMARY KEY, "select" char(5), tier tier, fee amount, u uuid, note text, ends timestamptz);
		CREATE PUBLICATION "it's ""on""" FOR ALL TABLES;`+fmt.Sprintf(row, "ana", "1.5"))
		const tables = `tables: {table: '"Odd.s"."a ""b"";"', edges: "user:{User Id} member team:{select}", expires: ends,
		where: {select: ab, tier: gold, fee: "1.500", u: A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11, note: "it's \\", ends: "2030-01-01 18:04:05Z"}}`
		live, polled := follow(t, a.url, `publication: "it's \"on\"", `+tables), follow(t, a.url, tables)
		live.streams()
		a.run(fmt.Sprintf(row, "ben", "1.5"), fmt.Sprintf(row, "cho", "15"))
		for _, f := range []*follower{live, polled} {
			f.holds("user:ana member team:ab until 2030-01-01 18:04:05", "user:ben member team:ab until 2030-01-01 18:04:05")
		}
		Equal(t, live.Stats().Readings, 1)
	})
}

func TestAWaitIsNotHeldUpByAnOpenTransaction(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		a := postgresApp(t, pg, membersSchema+publish)
		open := Must(a.Begin())(t)
		Must(open.Exec("INSERT INTO members VALUES ('cho', 'c')"))(t)
		// No slot can be made now, so the source reads instead.
		f := follow(t, a.url, "every: 200ms, max_staleness: 2s, "+liveMembers)
		f.holds(anaInA)
		Contains(t, f.logText(), "long transaction")
		OK(t, open.Rollback())
		f.streams()

		open = Must(a.Begin())(t)
		Must(open.Exec("INSERT INTO members VALUES ('cho', 'c')"))(t)
		a.run("BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO members VALUES ('ben', 'b'); COMMIT")
		f.holds(anaInA, benInB)
		OK(t, open.Commit())
		f.holds(anaInA, benInB, "user:cho member team:c")
	})
}

func TestAFleetWithMoreSidecarsThanSlotsWorksAndLeavesNothingBehind(t *testing.T) {
	pg := Must(harness.StartLogicalPostgres("max_replication_slots = 4"))(t)
	defer pg.Close()
	a := postgresApp(t, pg, membersSchema+publish)
	var fleet []*follower
	for range 5 {
		fleet = append(fleet, follow(t, a.url, "every: 200ms, max_staleness: 1m, "+liveMembers))
	}
	streaming := func() (live []*follower) {
		for _, f := range fleet {
			if f.Stats().Streaming {
				live = append(live, f)
			}
		}
		return live
	}
	slots := func() string {
		return Must(lines(a, "SELECT concat(count(*), ' ', bool_and(temporary)) FROM pg_replication_slots"))(t)[0]
	}
	Eventually(t, "three take a slot, and leave the fourth", func() bool { return len(streaming()) == 3 && slots() == "3 t" })
	edges := []string{anaInA}
	for i := range 10 {
		a.run(fmt.Sprintf("INSERT INTO members VALUES ('u%d', 'a')", i))
		edges = append(edges, fmt.Sprintf("user:u%d member team:a", i))
		for _, f := range fleet {
			f.holds(edges...)
		}
	}
	streaming()[0].Close()
	Eventually(t, "another takes the slot over", func() bool { return len(streaming()) == 3 })
	for _, f := range fleet {
		f.Close()
	}
	Eventually(t, "no slot is left", func() bool { return slots() == "0 " })
}

func TestTheSidecarNeverStaysASynchronousStandby(t *testing.T) {
	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	a := postgresApp(t, pg, membersSchema+publish)
	f := follow(t, a.url, liveMembers)
	f.streams()
	a.run("ALTER SYSTEM SET synchronous_standby_names = 'ANY 1 (east, *)'", "SELECT pg_reload_conf()")
	Eventually(t, "it lets go", func() bool {
		return f.Trusted() != nil && len(Must(lines(a, "SELECT pid FROM pg_stat_replication"))(t)) == 0
	})
	f.refuses("would count as a standby")

	// A standby that is away holds up the application's commits, and must not hold up ours.
	a.run("ALTER SYSTEM SET synchronous_standby_names = 'east'", "SELECT pg_reload_conf()")
	f.streams()
	a.run("BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO members VALUES ('ben', 'b'); COMMIT")
	f.holds(anaInA, benInB)
}

func TestALostConnectionEndsInDistrustAndThenAFreshCopy(t *testing.T) {
	pg := Must(sharedPostgres())(t)
	a, relay := postgresApp(t, pg, membersSchema+publish), NewRelay(t, pg.Address)
	f := follow(t, strings.Replace(harness.URL(relay.Address, a.name), "rppm@", "rppm:hunter2@", 1), "max_staleness: 1s, "+liveMembers)
	f.streams()
	relay.SetDown(true)
	a.run("UPDATE members SET usr = 'ben', team = 'b'")
	Fails(t, f.await(), "source app")
	Eventually(t, "it goes stale", func() bool { return f.Trusted() != nil })
	Fails(t, f.Trusted(), "no news for")
	relay.SetDown(false)
	f.holds(benInB)
	Contains(t, f.logText(), "cannot read the source")
	Lacks(t, f.logText(), "hunter2")
}
