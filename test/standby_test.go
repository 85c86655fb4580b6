package test

import (
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func (f fleet) standby() *harness.Postgres {
	standby := Must(f.server.StartStandby())(f.t)
	f.t.Cleanup(func() { OK(f.t, standby.Close()) })
	return standby
}

func (f fleet) overBoth(standby *harness.Postgres, more string) string {
	return f.project(f.server.Address+","+standby.Address, more)
}

func TestNoPermitRestsOnACommitThatTheStandbyLacks(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	standby := f.standby()
	OK(t, f.server.Set("synchronous_standby_names = '*'"))
	Eventually(t, "the standby is synchronous", func() bool {
		return f.query("SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'") == "1"
	})
	a, b := serve(t, f.overBoth(standby, patient)), serve(t, f.overBoth(standby, patient))
	a.eventually(http.StatusOK, "ben", "GET /files/0")
	b.eventually(http.StatusOK, "ben", "GET /files/0")
	a.history("")
	b.history("")

	standby.Crash()
	stop := neverPermits(t, "ana", "GET /files/0", a)
	const waiting = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
	Eventually(t, "the commit waits", func() bool { return f.query("SELECT count(*) "+waiting) != "0" })
	Equal(t, b.status("ben", "GET /files/0"), http.StatusOK) // which needs no write
	// An operator, a pooler or a restart can end the wait. The commit is then visible, and reported as done.
	Eventually(t, "it is visible", func() bool {
		f.exec("SELECT pg_cancel_backend(pid) " + waiting)
		return f.query("SELECT count(*) FROM rppm_history WHERE source = 'user:ana'") != "0"
	})
	stopOther := neverPermits(t, "ana", "GET /files/0", b)
	Eventually(t, "the sidecar gives up", func() bool { return a.metric("rppm_store_commit_failures_total") > 0 })
	Equal(t, b.metric("rppm_history_memory_edges"), 3)
	stop()
	stopOther()

	// The failover loses that commit. No permit rested on it, and the walls that were answered stand.
	f.server.Crash()
	OK(t, standby.Start())
	OK(t, harness.Exec(harness.URL(standby.Address, "postgres"), "SELECT pg_promote()"))
	a.eventually(http.StatusForbidden, "ben", "GET /files/1")
	a.eventually(http.StatusOK, "cho", "GET /files/1")
	b.eventually(http.StatusForbidden, "cho", "GET /files/0")
}

func TestAfterASwitchoverTheOldPrimaryIsNotTakenForFresh(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	standby := f.standby()
	both, oldOnly := serve(t, f.overBoth(standby, ", max_staleness: 1s")), f.serve(", max_staleness: 1s")
	Eventually(t, "the grant is written", func() bool { return both.admin("POST /v1/relationships", grant).Status == http.StatusOK })
	oldOnly.eventually(http.StatusOK, "eve", "GET /docs/secret")
	next := fleet{t, standby, f.database}
	Eventually(t, "the standby has it", func() bool {
		count, _ := harness.Query(next.url(), "SELECT count(*) FROM rppm_relationships")
		return count == "1"
	})

	OK(t, f.server.Demote())
	next.exec("SELECT pg_promote()")
	Equal(t, next.serve("").admin("POST /v1/relationships", revoke).Status, http.StatusOK)
	both.eventually(http.StatusForbidden, "eve", "GET /docs/secret")
	oldOnly.eventually(http.StatusServiceUnavailable, "eve", "GET /docs/secret")
	Contains(t, oldOnly.get("/readyz").Body, "standby")
}

// A pooler keeps our connections open, and so only the answers can show what the server has become.
func TestAStandbyBehindAPoolerIsNotTakenForFresh(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	bouncer, address, err := f.server.StartPgBouncer()
	OK(t, err)
	defer bouncer.Stop(syscall.SIGKILL)
	s := serve(t, f.project(address, ", max_staleness: 1s"))
	s.Signal(syscall.SIGSTOP)
	OK(t, f.server.Demote())
	Eventually(t, "the pooler reaches the standby", func() bool { return harness.Exec(harness.URL(address, f.database), "SELECT 1") == nil })
	s.Signal(syscall.SIGCONT)
	Eventually(t, "it says so", func() bool { return strings.Contains(s.get("/readyz").Body, "standby") })
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusServiceUnavailable)
}
