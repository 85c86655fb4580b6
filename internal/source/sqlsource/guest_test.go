package sqlsource

import (
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The pool has one connection, which the pooler never resets. So the application gets whatever the sidecar left on it.
func TestNothingIsLeftOnAPoolersConnections(t *testing.T) {
	t.Parallel()
	pg := Must(sharedPostgres())(t)
	pooler, address, err := pg.StartPgBouncer("admin_users = rppm", "default_pool_size = 1", "server_reset_query =")
	OK(t, err)
	defer pooler.Stop(syscall.SIGKILL)
	configure := func(setting string) { OK(t, harness.Exec(harness.URL(address, "pgbouncer"), "SET "+setting)) }

	for _, mode := range []string{"transaction", "session"} {
		configure("pool_mode = '" + mode + "'")
		configure("ignore_startup_parameters = ''")
		a := postgresApp(t, pg, membersSchema+publish+"ALTER TABLE members ADD rank int")
		url := harness.URL(address, a.name)
		session := func() string {
			db := Must(sql.Open("pgx", url+"&default_query_exec_mode=simple_protocol&application_name=shop"))(t)
			defer db.Close()
			return strings.Join(Must(lines(db, `SELECT name || ' = ' || setting FROM pg_settings WHERE setting <> reset_val
				UNION ALL SELECT 'prepared ' || name FROM pg_prepared_statements`))(t), "\n")
		}
		before := session()
		leavesNothing := func(path string) {
			t.Helper()
			Equal(t, mode+", "+path+": "+session(), mode+", "+path+": "+before)
		}
		serve := func(url, keys string, use func(*follower)) {
			f := follow(t, url, keys)
			use(f)
			f.Close()
			leavesNothing("serving " + keys)
		}

		missing := strings.Replace(liveMembers, "table: members", "table: missing", 1)
		badValue := strings.Replace(liveMembers, "edges:", `where: {team: a, rank: high}, edges:`, 1)
		for _, keys := range []string{membersTable, liveMembers, missing, badValue} {
			_, _ = Check(t.Context(), plan(t, url, keys), Quiet) // most of them fail
			leavesNothing("checking " + keys)
		}
		Must(Describe(t.Context(), url))(t)
		leavesNothing("describing")

		serve(url, missing, func(f *follower) { f.refuses("does not exist") })
		serve(url, liveMembers, func(f *follower) { Fails(t, f.await(), "replication") })
		serve(url, membersTable, func(f *follower) { f.holds(anaInA) })
		const setter = `tables: {query: "SELECT usr, set_config('work_mem', '9MB', false) FROM members", edges: "user:{usr} member team:a"}`
		serve(url, setter, func(f *follower) { f.holds(anaInA) })
		// Later poolers pass a replication connection on. Here it goes to the second host, once the pooler has refused it.
		serve(harness.URL(address+","+pg.Address, a.name), liveMembers, func(f *follower) {
			f.streams()
			a.run(asyncBenInB, "ALTER TABLE members ADD note text")
			f.holds(anaInA, benInB)
		})
		if mode == "transaction" { // in the other, one sidecar would wait for its own first connection
			configure("ignore_startup_parameters = 'replication'")
			serve(url, liveMembers, func(f *follower) { Fails(t, f.await(), "an ordinary one was given") })
		}
	}
}

func TestARolesOwnTimeLimitsEndNoReading(t *testing.T) {
	t.Parallel()
	onEachVersion(t, func(t *testing.T, pg *harness.Postgres) {
		pooler, address, err := pg.StartPgBouncer()
		OK(t, err)
		defer pooler.Stop(syscall.SIGKILL)
		a := postgresApp(t, pg, membersSchema+publish)
		limits := Must(lines(a, `SELECT name FROM pg_settings WHERE name IN ('statement_timeout', 'lock_timeout',
			'idle_in_transaction_session_timeout', 'idle_session_timeout', 'transaction_timeout')`))(t)
		for _, limit := range limits {
			a.run(fmt.Sprintf("ALTER ROLE rppm IN DATABASE %s SET %s = '300ms'", a.name, limit))
		}
		// On a slow machine a limit can still end a connection's first words, which only costs another try.
		const slow = `every: 1h, tables: {query: "SELECT usr FROM members, pg_sleep(0.4)", edges: "user:{usr} member team:a"}`
		live := follow(t, a.url, liveMembers)
		polled := follow(t, a.url, "every: 1h, "+membersTable)
		live.streams()
		polled.holds(anaInA)
		logged := live.logText() + polled.logText()

		follow(t, a.url, slow).holds(anaInA)
		follow(t, harness.URL(address, a.name), slow).holds(anaInA)
		// Meanwhile the first two have been idle for longer than the limits.
		a.run(asyncBenInB)
		live.holds(anaInA, benInB)
		polled.holds(anaInA, benInB)
		Equal(t, live.logText()+polled.logText(), logged)
	})
}

func TestAURLThatWasWrittenForLibpqWorks(t *testing.T) {
	a := postgresApp(t, Must(sharedPostgres())(t), membersSchema+publish)
	url := strings.Replace(a.url, "127.0.0.1", "localhost", 1) + "&hostaddr=127.0.0.1&keepalives=1&keepalives_idle=30" +
		"&keepalives_interval=10&keepalives_count=5&gssencmode=disable&fallback_application_name=shop&sslcompression=0" +
		"&ssl_min_protocol_version=TLSv1.2&load_balance_hosts=random&tcp_user_timeout=9000"
	f := follow(t, url, liveMembers)
	OK(t, f.await())
	f.streams()

	for parameters, want := range map[string]string{
		"sslrootcert=/missing/ca.pem":                        "/missing/ca.pem",
		"sslcert=/missing/me.pem&sslkey=/missing/me.key":     "/missing/me.key",
		"sslrootcert=guest_test.go":                          "unable to add CA",
		"sslrootcert=system&sslcrl=/etc/hunter2/revoked.pem": "sslcrl",
	} {
		err := checkURL("postgres://u:hunter2@127.0.0.1/app?sslmode=verify-full&" + parameters)
		Fails(t, err, want)
		Lacks(t, err.Error(), "hunter2")
	}
}

func TestASidecarGivesItsSlotBackWhenTheReserveIsGone(t *testing.T) {
	t.Parallel()
	pg := Must(harness.StartLogicalPostgres("max_wal_senders = 4", "max_replication_slots = 4"))(t)
	defer pg.Close()
	a := postgresApp(t, pg, membersSchema+publish)
	var fleet []*follower
	for range 3 {
		f := follow(t, a.url, "every: 200ms, max_staleness: 1s, "+liveMembers)
		f.streams()
		fleet = append(fleet, f)
	}
	streaming := func() int {
		return len(slices.DeleteFunc(slices.Clone(fleet), func(f *follower) bool { return !f.Stats().Streaming }))
	}

	standby := Must(connectPostgres(t.Context(), a.url, true))(t)
	Eventually(t, "a backup can connect beside the standby", func() bool {
		return pg.Tool("pg_basebackup", "--dbname", a.url, "--pgdata=backup", "--checkpoint=fast", "--wal-method=none", "--no-sync") == nil
	})
	standby.close()
	Eventually(t, "the slot is taken again", func() bool { return streaming() == 3 })

	a.run("SELECT pg_create_physical_replication_slot('standby')")
	Eventually(t, "a slot is given back", func() bool { return streaming() == 2 })
	a.run(asyncBenInB)
	for _, f := range fleet {
		f.holds(anaInA, benInB)
	}
}

func TestOnlyAsManySlotsAreGivenBackAsTheReserveLacks(t *testing.T) {
	for _, c := range []struct{ lacking, looks, want int }{
		{0, 0, 0}, {1, shortLooks - 1, 0}, {1, shortLooks, 1}, {2, shortLooks, 2}, {1, 2 * shortLooks, 2},
	} {
		given := 0
		for ahead := range 8 {
			if mustGiveBack(c.lacking, ahead, c.looks) {
				given++
			}
		}
		Equal(t, given, c.want)
	}
}
