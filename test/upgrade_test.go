package test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// serveReleased runs the binary of the first release.
func serveReleased(t *testing.T, dir string) (sidecar, error) {
	s, err := harness.StartSidecar(Must(harness.Find("sidecar-ad6ca21"))(t), dir)
	if err == nil {
		t.Cleanup(func() { s.Stop(syscall.SIGKILL) })
	}
	return sidecar{s, t, dir}, err
}

func (f fleet) serveReleased(more string) sidecar {
	return Must(serveReleased(f.t, f.project(f.server.Address, more)))(f.t)
}

func TestARollingUpgradeHasNoOutageAndOneWinner(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	var sidecars [3]atomic.Pointer[sidecar]
	for i := range sidecars {
		sidecars[i].Store(new(f.serveReleased(patient)))
	}
	var permitted sync.Map
	var rounds atomic.Int64
	var over atomic.Bool
	var inUse sync.RWMutex // a proxy stops sending to a pod before the pod stops
	var callers sync.WaitGroup
	for range 4 {
		callers.Go(func() {
			for !over.Load() && !t.Failed() {
				round, winners := int(rounds.Add(1)), atomic.Int32{}
				inUse.RLock()
				together(3, func(i int) {
					user, request, edge := rival(round, i)
					switch status := sidecars[(i+round/3)%3].Load().status(user, request); {
					case status == http.StatusOK && !strings.HasSuffix(request, "view"):
						permitted.Store(edge, true)
						winners.Add(1)
					case status != http.StatusOK && status != http.StatusForbidden:
						t.Errorf("round %d got %d", round, status)
					}
				})
				if inUse.RUnlock(); winners.Load() != 1 {
					t.Errorf("round %d had %d winners", round, winners.Load())
				}
			}
		})
	}
	stop := func() { over.Store(true); callers.Wait() }
	defer stop()
	replace := func(i int, next sidecar) {
		inUse.Lock()
		old := sidecars[i].Swap(&next)
		inUse.Unlock()
		OK(t, old.Stop(syscall.SIGINT))
		Equal(t, next.admin("POST /v1/relationships", fmt.Sprintf(`{"add": [{"from": "user:%d", "label": "member", "to": "role:a"}]}`, rounds.Load())).Status, http.StatusOK)
		goal := rounds.Load() + 60
		Eventually(t, "more rounds pass", func() bool { return rounds.Load() > goal || t.Failed() })
	}
	for i := range 3 {
		replace(i, f.serve(patient))
	}
	replace(0, f.serveReleased(patient)) // and back
	stop()
	for i := range 2 {
		sidecars[i].Load().remembers(&permitted)
	}
	// The counts that only the new format keeps are right again after its next commit.
	Equal(t, sidecars[1].Load().status("last", "GET /files/0"), http.StatusOK)
	Equal(t, f.serve("").metric("rppm_graph_relationships"), 13+4)
}

func TestTheReleaseSeesHistoryThatOnlyItsPolicyReads(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	today := f.serve(patient)
	dir := f.project(f.server.Address, patient)
	sidecar{t: t, dir: dir}.rewrite("sidecar.yaml", "actions: [submit, approve]}", "actions: [view, approve]}")
	old := Must(serveReleased(t, dir))(t)
	today.status("ana", "POST /invoices/1/view")
	today.history("")
	Equal(t, old.status("ana", "POST /invoices/1/approve"), http.StatusForbidden)
}

func TestANewFeatureShutsTheReleaseOutOfThatNamespaceAlone(t *testing.T) {
	// Not parallel: a busy machine would outlast its max_staleness.
	f := newFleet(t)
	old, elsewhere, today := f.serveReleased(", max_staleness: 1s"), f.serveReleased(patient+", namespace: other"), f.serve(patient)
	stop := neverPermits(t, "eve", "GET /docs/secret", old)
	expired := `{"kind":"rppm-export","version":2}
{"kind":"relationship","from":"user:eve","label":"reads","to":"doc:secret","expires":"2020-01-01T00:00:00Z"}
{"kind":"end"}`
	Equal(t, today.admin("POST /v1/import", expired).Status, http.StatusOK)
	Equal(t, old.status("ana", "GET /files/0"), http.StatusServiceUnavailable)
	old.eventually(http.StatusServiceUnavailable, "ana", "GET /docs/ok")
	stop()
	_, err := serveReleased(t, old.dir)
	Fails(t, err, "NULL")

	OK(t, elsewhere.Stop(syscall.SIGINT))
	Equal(t, Must(serveReleased(t, elsewhere.dir))(t).status("ana", "GET /files/0"), http.StatusOK)
	Equal(t, today.status("ana", "GET /files/0"), http.StatusOK)
}

func TestAMigrationThatIsKilledOrRacedLosesNothing(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.exec(string(Must(os.ReadFile("testdata/formats/postgres-1.sql"))(t)))
	// An event trigger holds the migration when it is half done.
	f.exec(`CREATE FUNCTION pause() RETURNS event_trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(2); END';
		CREATE EVENT TRIGGER pause ON ddl_command_end WHEN TAG IN ('CREATE TRIGGER') EXECUTE FUNCTION pause()`)
	dir := f.project(f.server.Address, patient)
	doomed := Must(harness.Start(exec.Command(binary, "serve", "-c", filepath.Join(dir, "sidecar.yaml")), dir))(t)
	Eventually(t, "it is half done", func() bool {
		return f.query("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'") == "1"
	})
	doomed.Stop(syscall.SIGKILL)
	f.exec("DROP EVENT TRIGGER pause; LOCK rppm_heads")
	Equal(t, f.query("to_regclass('rppm_notes') IS NULL"), "true")

	// A long backup keeps them waiting, and they keep nobody else waiting.
	backup := Must(pgx.Connect(t.Context(), f.url()))(t)
	defer backup.Close(t.Context())
	Must(backup.Exec(t.Context(), "BEGIN; LOCK rppm_heads IN ACCESS SHARE MODE"))(t)
	var started [6]*harness.Sidecar
	var starting sync.WaitGroup
	for i := range started {
		starting.Go(func() { started[i], _ = harness.StartSidecar(binary, dir) })
	}
	Eventually(t, "one waits", func() bool {
		return f.query("SELECT count(*) FROM pg_locks WHERE NOT granted AND locktype = 'relation'") != "0"
	})
	Equal(t, f.query("SELECT count(*) FROM rppm_heads"), "1")
	Must(backup.Exec(t.Context(), "COMMIT"))(t)
	starting.Wait()
	for _, s := range started {
		Equal(t, s != nil, true)
		defer s.Stop(syscall.SIGKILL)
		Equal(t, statusAt(s.Address["forward_auth"], "ana", "GET /files/1"), http.StatusForbidden)
	}
	Equal(t, edgeLines(succeed(t, dir, "export"))[:2], edgeLines(string(Must(os.ReadFile("testdata/formats/export-1.jsonl"))(t)))[:2])
}

func TestEachPodsOwnUserCanUseTheUpgradedTables(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.exec(string(Must(os.ReadFile("testdata/formats/postgres-1.sql"))(t)))
	f.exec("CREATE ROLE pod LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO pod")
	dir := f.project(f.server.Address, patient)
	sidecar{t: t, dir: dir}.rewrite("sidecar.yaml", "rppm@", "pod@")
	Contains(t, refusesToStart(t, dir), "takes their owner")
	f.serve("")
	s := serve(t, dir)
	Equal(t, []int{s.status("ben", "GET /files/0"), s.admin("POST /v1/relationships", grant).Status, s.admin("DELETE /v1/history?from=user:ben", "").Status}, []int{200, 200, 200})
}

func TestTheReleaseRefusesAnUpgradedFolder(t *testing.T) {
	t.Parallel()
	dir := project(t, forwardAuth, nil)
	old := Must(serveReleased(t, dir))(t)
	Equal(t, old.status("ana", "GET /files/0"), http.StatusOK)
	old.Stop(syscall.SIGKILL)
	// What a migration that was killed leaves behind.
	OK(t, harness.WriteFiles(dir, map[string]string{"data/FORMAT.new": "rppm-sto"}))
	s := serve(t, dir)
	Equal(t, s.status("ana", "GET /files/1"), http.StatusForbidden)
	OK(t, s.Stop(syscall.SIGINT))
	_, err := serveReleased(t, dir)
	Fails(t, err, "newer version")
}
