package test

import (
	"fmt"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

func (f fleet) url() string { return harness.URL(f.server.Address, f.database) }

func (f fleet) query(sql string) string { return Must(harness.Query(f.url(), sql))(f.t) }

// serve starts a sidecar straight on the server, with more keys under store.
func (f fleet) serve(more string) sidecar { return serve(f.t, f.project(f.server.Address, more)) }

// refusesToStart returns what a sidecar says as it fails.
func refusesToStart(t *testing.T, dir string) string {
	t.Helper()
	s, err := harness.StartSidecar(binary, dir)
	if err == nil {
		s.Stop(syscall.SIGKILL)
		t.Fatal("it started")
	}
	return err.Error()
}

// pad adds history that the project's policy reads.
func (f fleet) pad(rows int) {
	f.exec(fmt.Sprintf(`INSERT INTO rppm_history SELECT 'default', 'allowed(approve)', 'user:p' || n, 'invoice:' || n, now() FROM generate_series(1, %d) n;
		INSERT INTO rppm_labels VALUES ('default', 'allowed(approve)', %[1]d)`, rows))
}

// neverPermits asks until stop is called, which fails the test if any answer was a permit.
func neverPermits(t *testing.T, user, request string, sidecars ...sidecar) (stop func()) {
	var over atomic.Bool
	var asking sync.WaitGroup
	for _, s := range sidecars {
		asking.Go(func() {
			for ; !over.Load(); time.Sleep(2 * time.Millisecond) {
				if s.status(user, request) == http.StatusOK {
					t.Errorf("%s was permitted to %s", user, request)
					return
				}
			}
		})
	}
	stop = func() { over.Store(true); asking.Wait() }
	t.Cleanup(stop)
	return stop
}

func (s sidecar) eventually(status int, user, request string) {
	s.t.Helper()
	Eventually(s.t, fmt.Sprintf("%s gets %d for %s", user, status, request), func() bool { return s.status(user, request) == status })
}

func TestPgRestoreUnderARunningSidecarOpensNoWall(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	s := f.serve(", max_staleness: 1s")
	s.eventually(http.StatusOK, "ana", "GET /files/0")
	s.history("")
	f.pad(150_000)
	OK(t, f.server.Tool("pg_dump", "--format", "custom", "--file", "dump", f.url()))
	defer neverPermits(t, "ana", "GET /files/1", s)()
	for i, jobs := range []string{"1", "3"} {
		s.eventually(http.StatusOK, fmt.Sprint("later", i), "GET /files/0") // so that the restored head is not the one that it knows
		OK(t, f.server.Tool("pg_restore", "--clean", "--jobs", jobs, "--dbname", f.url(), "dump"))
		Eventually(t, "it reloads", func() bool { return s.metric("rppm_store_resyncs_total") == float64(i+1) })
		s.eventually(http.StatusForbidden, "ana", "GET /files/1")
		Equal(t, s.metric("rppm_history_memory_edges"), 150_003)
	}
	s.eventually(http.StatusOK, "ben", "GET /files/1")
}

// The restore is stopped after each table, in the order that hides the most: the head first, and the history last.
func TestNoStageOfARestoreIsTakenForWhole(t *testing.T) {
	// Not parallel: a busy machine would outlast its max_staleness.
	f := newFleet(t)
	s := f.serve(", max_staleness: 300ms")
	s.eventually(http.StatusOK, "ana", "GET /files/0")
	s.admin("POST /v1/relationships", grant)
	s.history("")
	OK(t, f.server.Tool("pg_dump", "--format", "custom", "--file", "dump", f.url()))
	s.eventually(http.StatusOK, "later", "GET /files/0")
	defer neverPermits(t, "ana", "GET /files/1", s)()

	f.exec("TRUNCATE rppm_heads, rppm_log, rppm_notes, rppm_changes, rppm_labels, rppm_relationships, rppm_history")
	for _, table := range []string{"heads", "log", "changes", "labels", "notes", "relationships", "history"} {
		s.eventually(http.StatusServiceUnavailable, "ana", "GET /files/1")
		Contains(t, refusesToStart(t, f.project(f.server.Address, ", create: false")), "store")
		OK(t, f.server.Tool("pg_restore", "--data-only", "--table", "rppm_"+table, "--dbname", f.url(), "dump"))
	}
	s.eventually(http.StatusForbidden, "ana", "GET /files/1")
	Equal(t, s.metric("rppm_store_resyncs_total"), 1)

	// Tables without their keys may still be filling, whatever they hold so far.
	f.exec("ALTER TABLE rppm_history DROP CONSTRAINT rppm_history_pkey")
	Contains(t, refusesToStart(t, f.project(f.server.Address, "")), "not whole")
}

func TestADumpOfFormat1RestoredOverFormat2IsUpgradedAgain(t *testing.T) {
	// Not parallel: a busy machine would outlast its max_staleness.
	f := newFleet(t)
	f.exec(string(Must(os.ReadFile("testdata/formats/postgres-1.sql"))(t)))
	OK(t, f.server.Tool("pg_dump", "--format", "custom", "--file", "dump", f.url()))
	s := f.serve(", max_staleness: 1s")
	s.admin("POST /v1/relationships", grant)
	defer neverPermits(t, "ana", "GET /files/1", s)()
	OK(t, f.server.Tool("pg_restore", "--clean", "--dbname", f.url(), "dump"))
	s.eventually(http.StatusForbidden, "eve", "GET /docs/secret")
	s.eventually(http.StatusOK, "ben", "GET /files/1")
	Eventually(t, "the store knows again what is read", func() bool { return f.query("SELECT count(*) FROM rppm_notes") == "5" })
}

func TestRowsDeletedByHandAreDamage(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	for _, deletion := range []string{
		"DELETE FROM rppm_history WHERE label = 'interested(clients)'", "DELETE FROM rppm_labels WHERE label = 'blocked(clients)'", "TRUNCATE rppm_history, rppm_labels",
		"DELETE FROM rppm_relationships", "DELETE FROM rppm_notes", "DELETE FROM rppm_heads",
	} {
		f.database = Must(f.server.NewDatabase())(t)
		s := f.serve("")
		s.admin("POST /v1/relationships", grant)
		Equal(t, s.status("ana", "GET /files/0"), http.StatusOK)
		OK(t, s.Stop(syscall.SIGINT))
		f.exec(deletion)
		Contains(t, refusesToStart(t, s.dir), "damaged")
		status, output := run(t, s.dir, "export")
		Equal(t, [2]any{deletion, status}, [2]any{deletion, 1})
		Lacks(t, output, `"kind":"end"`)

		f.exec("SELECT rppm_recount('default')")
		Equal(t, serve(t, s.dir).status("ben", "GET /files/0"), http.StatusOK)
	}
}

func TestANewStoreIsLoggedAndCanBeForbidden(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	Contains(t, f.serve("").Log(), "creating a new store", "creating a new namespace")
	Lacks(t, f.serve(", create: false").Log(), "creating")
	Contains(t, refusesToStart(t, f.project(f.server.Address, ", create: false, namespace: paymnts")), `no store for namespace "paymnts"`, "store.create")

	f.exec(fmt.Sprintf("CREATE SCHEMA other; ALTER DATABASE %s SET search_path = other", f.database))
	Contains(t, refusesToStart(t, f.project(f.server.Address, ", create: false")), "search_path", "store.create")
	Contains(t, f.serve("").Log(), `"schema":"other","other_schemas_with_a_store":["public"]`)

	dir := project(t, "store: {create: false}", map[string]string{"backup.jsonl": backupWithGrantsFirst(0)})
	Contains(t, refusesToStart(t, dir), "there is no store", "store.create")
	succeed(t, dir, "import", "backup.jsonl")
	serve(t, dir)
}

func TestTheServersSettingsDoNotMatter(t *testing.T) {
	// Not parallel: a busy machine would outlast the server's time limits.
	f := newFleet(t)
	f.exec("CREATE PUBLICATION everything FOR ALL TABLES")
	for _, setting := range []string{
		"DateStyle = 'SQL, DMY'", "TimeZone = 'Asia/Kathmandu'", "IntervalStyle = sql_standard", "statement_timeout = '250ms'", "lock_timeout = 1",
		"idle_in_transaction_session_timeout = '250ms'", "default_transaction_isolation = serializable", "standard_conforming_strings = off",
		"synchronous_commit = off", "client_min_messages = error", "enable_indexscan = off", "array_nulls = off",
	} {
		OK(t, harness.Exec(harness.URL(f.server.Address, "postgres"), fmt.Sprintf("ALTER DATABASE %s SET %s", f.database, setting)))
	}
	s := f.serve(patient)
	Equal(t, s.status(`o'neil\`, "GET /files/0"), http.StatusOK)
	recorded := decode[struct{ History []pip.HistoryEdge }](t, s.admin("GET /v1/history", "")).History[0].At
	Equal(t, time.Since(recorded).Abs() < 10*time.Minute, true)
	OK(t, harness.Exec(f.url()+"&statement_timeout=0&lock_timeout=0", `INSERT INTO rppm_relationships SELECT 'default', 'member', 'user:' || n, 'role:' || n FROM generate_series(1, 200000) n;
		UPDATE rppm_heads SET relationships = 200000`))
	OK(t, s.Stop(syscall.SIGINT))
	s = serve(t, s.dir)
	Equal(t, [3]any{s.status(`o'neil\`, "GET /files/1"), s.admin("GET /v1/history?label=blocked(*)", "").Status, s.metric("rppm_graph_relationships")}, [3]any{403, 200, 200_013.0})
	Contains(t, s.admin("DELETE /v1/history?label=blocked(*)", "").Body, `"erased":2`)
}
