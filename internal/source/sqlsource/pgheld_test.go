package sqlsource

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// These tests do not run beside others, since their open transactions keep anyone on the server from making a slot.

// bulk is a large transaction to a server that may keep only 64 kB of changes in memory.
const bulk = "INSERT INTO other SELECT n FROM generate_series(1, 3000) AS n;"

func followWithLittleMemory(t *testing.T, pg *harness.Postgres, publication string) (*app, *follower) {
	a := postgresApp(t, pg, membersSchema+`ALTER TABLE members ADD note text; ALTER TABLE members ALTER note SET STORAGE EXTERNAL;
		CREATE TABLE other (n int, note text); ALTER TABLE other ALTER note SET STORAGE EXTERNAL;`+publication)
	a.run("ALTER DATABASE " + a.name + " SET logical_decoding_work_mem = '64kB'")
	f := follow(t, a.url, liveMembers)
	f.streams()
	return a, f
}

func TestALargeTransactionIsNotWrittenToTheServersDiskAndCountsOnlyOnceItCommits(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		for _, publication := range []string{publish, publishAll} {
			a, f := followWithLittleMemory(t, pg, publication)
			kept, dropped := Must(a.Begin())(t), Must(a.Begin())(t)
			Must(kept.Exec("INSERT INTO members VALUES ('ben', 'b');" + bulk))(t)
			Must(dropped.Exec("INSERT INTO members VALUES ('eve', 'a');" + bulk))(t)
			Must(kept.Exec("SAVEPOINT a; DELETE FROM members; SAVEPOINT b; INSERT INTO members VALUES ('cho', 'c'); RELEASE b;" + bulk))(t)
			a.run("INSERT INTO members VALUES ('dan', 'a')")
			const danInA = "user:dan member team:a"
			f.holds(anaInA, danInA)

			Must(kept.Exec("ROLLBACK TO a; SAVEPOINT c; DELETE FROM members WHERE usr = 'dan';" + bulk))(t)
			OK(t, dropped.Rollback())
			OK(t, kept.Commit())
			f.holds(anaInA, benInB)
			a.run("DELETE FROM members WHERE usr = 'ana'")
			f.holds(benInB)
			Equal(t, f.seen(), []string{anaInA, anaInA + "\n" + danInA, anaInA + "\n" + benInB, benInB})

			const statsSQL = `SELECT concat(spill_bytes, ' ', stream_txns > 1) FROM pg_stat_replication_slots
				JOIN pg_replication_slots USING (slot_name) WHERE database = current_database() AND total_txns > 3`
			var stats []string
			Eventually(t, "the server has counted it", func() bool {
				a.run("INSERT INTO other VALUES (0)")
				stats = Must(lines(a, statsSQL))(t)
				return len(stats) > 0
			})
			Equal(t, stats, []string{"0 t"})
			f.Close()
		}
	})
}

// The server cannot send a long value early until it has the whole of it, so it writes this subtransaction to disk first.
// After that, each version that we test fails to tell of the rollback.
func TestASavepointThatWasWrittenToDiskIsStillRolledBack(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		a, f := followWithLittleMemory(t, pg, publish)
		tx := Must(a.Begin())(t)
		Must(tx.Exec("SAVEPOINT a; INSERT INTO members VALUES ('eve', 'a'); INSERT INTO other VALUES (0, repeat('x', 9000000))"))(t)
		a.run("INSERT INTO other VALUES (1)")
		f.holds(anaInA) // by now the server has sent Eve's row
		Must(tx.Exec("ROLLBACK TO a; INSERT INTO members VALUES ('ben', 'b')"))(t)
		OK(t, tx.Commit())
		f.holds(anaInA, benInB)
	})
}

func TestRandomLargeTransactionsLeaveWhatASelectGives(t *testing.T) {
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		a, f := followWithLittleMemory(t, pg, publishAll)
		random := rand.New(rand.NewPCG(1, 2))
		for range 15 {
			tx := Must(a.Begin())(t)
			Must(tx.Exec("SAVEPOINT s"))(t)
			for range 20 {
				choices := []string{
					"INSERT INTO members VALUES ('u%[1]d', 'a', repeat('x', %[1]d * 9000)) ON CONFLICT DO NOTHING",
					"UPDATE members SET team = team || 'b' WHERE usr = 'u%d'",
					"DELETE FROM members WHERE usr = 'u%d'",
					"INSERT INTO other SELECT generate_series(1, %d * 100)",
					"SAVEPOINT s -- %d", "RELEASE s; SAVEPOINT s -- %d", "ROLLBACK TO s -- %d",
				}
				Must(tx.Exec(fmt.Sprintf(choices[random.IntN(len(choices))], random.IntN(10))))(t)
				// The server decodes otherwise when it knows already how a savepoint ends.
				if random.IntN(8) == 0 {
					a.run("INSERT INTO other VALUES (0)")
					OK(t, f.await())
				}
			}
			OK(t, tx.Commit())
			f.holds(Must(lines(a, "SELECT concat('user:', usr, ' member team:', team) FROM members"))(t)...)
		}
		Equal(t, f.Stats().Readings, 1)
	})
}

func TestATransactionThatIsTooLargeToHoldEndsInAFreshCopy(t *testing.T) {
	a, f := followWithLittleMemory(t, Must(sharedPostgres())(t), publishAll)
	a.run("ALTER TABLE members ALTER note SET STORAGE EXTENDED; ALTER TABLE other ALTER note SET STORAGE EXTENDED")
	// Each value is small in the log, and a megabyte in the stream.
	fill := fmt.Sprintf(", repeat('x', 1 << 20) FROM generate_series(0, %d) AS n;", maxHeldBytes>>20+10)
	a.run("INSERT INTO other SELECT n" + fill + bulk + "INSERT INTO members VALUES ('ben', 'b')")
	f.holds(anaInA, benInB)
	Equal(t, f.Stats().Readings, 1)

	a.run("INSERT INTO members SELECT n, 'a'" + fill + bulk + "DELETE FROM members WHERE usr <> 'ben'")
	f.holds(benInB)
	Contains(t, f.logText(), errTooLarge.Error())
}
