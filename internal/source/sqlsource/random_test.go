package sqlsource

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

const (
	randomSchema = `
CREATE TABLE teams (id int PRIMARY KEY);
CREATE TABLE members (usr int, team int, role varchar(9), active boolean, ends date, PRIMARY KEY (usr, team),
  FOREIGN KEY (team) REFERENCES teams (id) ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE docs (id int PRIMARY KEY, team int, author int, FOREIGN KEY (team) REFERENCES teams (id) ON DELETE SET NULL ON UPDATE CASCADE);
CREATE TABLE grants (usr int, doc int);`
	randomTables = `tables: [
  {table: members, where: {active: true}, edges: "user:{usr} {role} team:{team}", expires: ends},
  {table: docs, edges: ["doc:{id} in team:{team}", "user:{author} owns doc:{id}", "user:{author} member team:t{team}"]},
  {table: grants, where: {doc: [1, 2, 3, 4, null]}, edges: "user:{usr} owns doc:{doc}"}]`
	// plainSelects is the same mapping, written in SQL that both databases take.
	plainSelects = `
SELECT concat('user:', usr, ' ', role, ' team:', team, CASE WHEN ends IS NOT NULL THEN concat(' until ', extract(year FROM ends), '-01-01 00:00:00') ELSE '' END)
  FROM members WHERE active AND role IN ('member', 'admin')
UNION SELECT concat('doc:', id, ' in team:', team) FROM docs WHERE team IS NOT NULL
UNION SELECT concat('user:', author, ' owns doc:', id) FROM docs WHERE author IS NOT NULL
UNION SELECT concat('user:', author, ' member team:t', team) FROM docs WHERE author IS NOT NULL AND team IS NOT NULL
UNION SELECT concat('user:', usr, ' owns doc:', doc) FROM grants WHERE doc IN (1, 2, 3, 4)`
)

func randomStatement(random *rand.Rand) string {
	n := func() int { return random.IntN(6) }
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	role, ends, active := pick("'member'", "'admin'", "'guest'", "NULL"), pick("NULL", "'2030-01-01'", "'2020-01-01'"), pick("true", "true", "false", "NULL")
	switch random.IntN(16) {
	case 0, 1:
		return fmt.Sprintf("INSERT INTO teams VALUES (%d)", n())
	case 2, 3, 4:
		return fmt.Sprintf("INSERT INTO members SELECT %d, id, %s, %s, %s FROM teams WHERE id >= %d", random.IntN(20), role, active, ends, n())
	case 5, 6:
		return fmt.Sprintf("INSERT INTO docs SELECT %d, max(id), %s FROM teams WHERE id <= %d", random.IntN(20), pick("1", "2", "NULL"), n())
	case 7, 8:
		return fmt.Sprintf("INSERT INTO grants VALUES (%d, %d)", n()/2, n())
	case 9:
		return fmt.Sprintf("UPDATE members SET role = %s, active = %s, ends = %s WHERE team = %d", role, active, ends, n())
	case 10:
		return fmt.Sprintf("UPDATE teams SET id = %d WHERE id = %d", n(), n())
	case 11:
		return fmt.Sprintf("UPDATE docs SET id = id + 20, author = %d WHERE team = %d", n(), n())
	case 12:
		return fmt.Sprintf("UPDATE grants SET doc = %d WHERE usr = %d", n(), n())
	case 13:
		return fmt.Sprintf("DELETE FROM teams WHERE id = %d", n())
	}
	return fmt.Sprintf("DELETE FROM %s = %d", pick("members WHERE usr", "docs WHERE team", "grants WHERE doc"), n())
}

// churn changes the tables at random, and breaks the connection and the server on the way.
// Every state of the sink must be one that the SELECTs gave after some commit, in the same order.
func churn(t *testing.T, a *app, url, keys string, relay *Relay, restart func()) {
	random := rand.New(rand.NewPCG(7, 8))
	f := follow(t, url, keys+randomTables)
	f.holds()
	committed := []string{""}
	selectAll := func() []string { return Must(lines(a, plainSelects))(t) }
	for step := range 600 {
		switch {
		case step%250 == 200:
			restart()
			Eventually(t, "the database is back", func() bool { return a.Ping() == nil })
			a.SetMaxIdleConns(0) // they are all dead
			a.SetMaxIdleConns(2)
		case step%50 == 10:
			relay.SetDown(true)
		case step%50 == 15:
			relay.SetDown(false)
		case step%50 == 20 || step%50 == 49:
			f.holds(selectAll()...)
		case step%50 == 30:
			a.run("TRUNCATE " + []string{"members", "docs", "grants"}[random.IntN(3)])
		default:
			tx := Must(a.Begin())(t)
			for range 1 + random.IntN(5) {
				Must(tx.Exec("SAVEPOINT s"))(t)
				// A statement fails when it breaks a key.
				if _, err := tx.Exec(randomStatement(random)); err != nil || random.IntN(10) == 0 {
					Must(tx.Exec("ROLLBACK TO SAVEPOINT s"))(t)
				}
			}
			if random.IntN(6) == 0 {
				OK(t, tx.Rollback())
			} else {
				OK(t, tx.Commit())
			}
		}
		committed = append(committed, strings.Join(selectAll(), "\n"))
	}
	f.holds(selectAll()...)
	f.Close()
	for _, state := range f.states {
		for len(committed) > 0 && committed[0] != state {
			committed = committed[1:]
		}
		if len(committed) == 0 {
			t.Fatalf("no commit, or only an earlier one, left this state:\n%s", state)
		}
	}
	if t.Logf("%d states; %+v", len(f.states), f.Stats()); len(f.states) < 20 {
		t.Fatal("too little was seen to show anything")
	}
}

func TestTheGraphIsAlwaysSomeCommittedStateOfPostgres(t *testing.T) {
	pg := Must(harness.StartLogicalPostgres())(t)
	defer pg.Close()
	for name, keys := range map[string]string{"live": "publication: rppm, ", "at intervals": "every: 100ms, "} {
		t.Run(name, func(t *testing.T) {
			a := postgresApp(t, pg, randomSchema+"ALTER TABLE grants REPLICA IDENTITY FULL; CREATE PUBLICATION rppm FOR ALL TABLES")
			relay := NewRelay(t, pg.Address)
			churn(t, a, harness.URL(relay.Address, a.name), keys, relay, func() {
				pg.Crash()
				OK(t, pg.Start())
			})
		})
	}
}

func TestTheGraphIsAlwaysSomeCommittedStateOfMariaDB(t *testing.T) {
	maria := Must(harness.StartMariaDB())(t)
	defer maria.Close()
	a, relay := mariaApp(t, maria, randomSchema), NewRelay(t, maria.Address)
	churn(t, a, harness.MySQLURL(relay.Address, a.name), "every: 100ms, ", relay, func() {
		maria.Crash()
		OK(t, maria.Start())
	})
}

// Ana is always in just one of two tables, so a reading that mixed two moments would have her twice or not at all.
func TestAReadingIsOfOneMoment(t *testing.T) {
	const schema = "CREATE TABLE a (usr text); CREATE TABLE b (usr text); INSERT INTO a VALUES ('ana')"
	for _, a := range []*app{postgresApp(t, Must(sharedPostgres())(t), schema), mariaApp(t, Must(sharedMariaDB())(t), schema)} {
		f := follow(t, a.url, `tables: [{table: a, edges: "user:{usr} member team:a"}, {table: b, edges: "user:{usr} member team:b"}]`)
		var reader sync.WaitGroup
		var done atomic.Bool
		reader.Go(func() {
			for !done.Load() && f.await() == nil {
			}
		})
		for i := 0; f.Stats().Readings < 100 && i < 100_000; i++ {
			a.run(fmt.Sprintf("BEGIN; DELETE FROM %c; INSERT INTO %c VALUES ('ana'); COMMIT", 'a'+i%2, 'b'-i%2))
		}
		done.Store(true)
		reader.Wait()
		f.Close()
		Equal(t, slices.Compact(slices.Sorted(slices.Values(f.states))), []string{"user:ana member team:a", "user:ana member team:b"})
	}
}
