package sqlsource

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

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
