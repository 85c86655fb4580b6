package test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

type fleet struct {
	t        *testing.T
	server   *harness.Postgres
	database string
}

func newFleet(t *testing.T) fleet {
	server := Must(harness.StartPostgres())(t)
	t.Cleanup(func() { OK(t, server.Close()) })
	return fleet{t, server, Must(server.NewDatabase())(t)}
}

// project is for a sidecar that reaches the database at address, with more keys under store.
func (f fleet) project(address, more string) string {
	return project(f.t, fmt.Sprintf("%sstore: {postgres: %q%s}", forwardAuth, harness.URL(address, f.database), more), nil)
}

const patient = ", max_staleness: 1m"

func (f fleet) exec(sql string) {
	OK(f.t, harness.Exec(harness.URL(f.server.Address, f.database), sql))
}

// rival returns one of three requests of which only one can be permitted, and the edge that would show it.
func rival(round, i int) (user, request, edge string) {
	switch round % 3 {
	case 0:
		return fmt.Sprint("u", round), fmt.Sprint("GET /files/", i), fmt.Sprintf("user:u%d interested(clients) company:%d", round, i)
	case 1:
		return fmt.Sprint("p", i), fmt.Sprintf("POST /invoices/%d/pay", round), fmt.Sprintf("user:p%d allowed(pay) invoice:%d", i, round)
	}
	action := []string{"submit", "approve", "view"}[i]
	return "clerk", fmt.Sprintf("POST /invoices/%d/%s", round, action), fmt.Sprintf("user:clerk allowed(%s) invoice:%d", action, round)
}

// contest sends a round's rivals to three sidecars at once, and counts the permits.
func contest(round int, at func(i int) sidecar, permitted *sync.Map) int32 {
	var winners atomic.Int32
	together(3, func(i int) {
		if user, request, edge := rival(round, i); !strings.HasSuffix(request, "view") && at((i+round/3)%3).status(user, request) == http.StatusOK {
			permitted.Store(edge, true)
			winners.Add(1)
		}
	})
	return winners.Load()
}

func TestThreeSidecarsHaveOneWinner(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	var sidecars []sidecar
	for range 3 {
		sidecars = append(sidecars, serve(t, f.project(f.server.Address, patient)))
	}
	var permitted sync.Map
	together(6, func(worker int) {
		for round := 1 + worker*500; round <= (worker+1)*500 && !t.Failed(); round++ {
			if winners := contest(round, func(i int) sidecar { return sidecars[i] }, &permitted); winners != 1 {
				t.Errorf("round %d had %d winners", round, winners)
			}
		}
	})
	Equal(t, sidecars[0].remembers(&permitted), 3000)
}

func TestNeverTwoWinnersWhateverFails(t *testing.T) {
	t.Parallel()
	f, random := newFleet(t), rand.New(rand.NewPCG(5, 6))
	relay := NewRelay(t, f.server.Address)
	var sidecars [3]atomic.Pointer[sidecar]
	for i := range sidecars {
		sidecars[i].Store(new(serve(t, f.project(relay.Address, patient))))
	}
	at := func(i int) sidecar { return *sidecars[i].Load() }

	var permitted sync.Map
	var rounds, won atomic.Int64
	var calm atomic.Bool
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		together(4, func(int) {
			for !calm.Load() && !t.Failed() {
				round := int(rounds.Add(1))
				if contest(round, at, &permitted) > 0 {
					won.Add(1)
				} else {
					time.Sleep(20 * time.Millisecond)
				}
			}
		})
	}()
	stop := sync.OnceFunc(func() { calm.Store(true); <-finished })
	defer stop()
	for step := range 20 {
		switch before := relay.Injected.Load(); step % 5 {
		case 0:
			victim := random.IntN(3)
			at(victim).Stop(syscall.SIGKILL)
			sidecars[victim].Store(new(serve(t, at(victim).dir)))
		case 1:
			f.server.Crash()
			Eventually(t, "PostgreSQL restarts", func() bool { return f.server.Start() == nil })
		default:
			relay.Inject([]Fault{LoseRequest, LoseAnswer, LoseAnswerAndGoDown}[step%5-2])
			Eventually(t, "a commit is cut", func() bool { return relay.Injected.Load() > before })
			time.Sleep(100 * time.Millisecond)
			relay.SetDown(false)
		}
		goal := won.Load() + 100
		Eventually(t, "the fleet decides again", func() bool { return won.Load() >= goal })
	}
	stop()

	// Every rival tries again. Over all its attempts, a round must have had exactly one winner.
	for i := range 3 {
		Eventually(t, "it is ready", func() bool { return at(i).get("/readyz").Status == http.StatusOK })
	}
	at(0).remembers(&permitted)
	together(4, func(worker int) {
		for round := 1 + worker; round <= int(rounds.Load()); round += 4 {
			contest(round, at, &permitted)
		}
	})
	history := at(1).history("")
	slices.Sort(history)
	for round := 1; round <= int(rounds.Load()); round++ {
		recorded := 0
		for i := range 3 {
			_, _, edge := rival(round, i)
			if _, found := slices.BinarySearch(history, edge); found {
				recorded++
			}
		}
		Equal(t, [2]int{round, recorded}, [2]int{round, 1})
	}
	t.Log(at(2).remembers(&permitted), "permits in", rounds.Load(), "rounds")
}

const (
	grant  = `{"add": [{"from": "user:eve", "label": "reads", "to": "doc:secret"}]}`
	revoke = `{"remove": [{"from": "user:eve", "label": "reads", "to": "doc:secret"}]}`
)

func TestBehindPgBouncerChangesArriveByPolling(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	bouncer, address, err := f.server.StartPgBouncer()
	OK(t, err)
	defer bouncer.Stop(syscall.SIGKILL)
	a, b := serve(t, f.project(address, patient)), serve(t, f.project(address, patient))

	revision := decode[struct{ Revision int }](t, a.admin("POST /v1/relationships", grant)).Revision
	Contains(t, b.admin("POST /access/v1/evaluation", fmt.Sprintf(
		`{"subject": {"type": "user", "id": "eve"}, "action": {"name": "read"}, "resource": {"type": "doc", "id": "secret"}, "context": {"min_revision": %d, "dry_run": true}}`, revision)).Body, `"decision":true`)
	a.admin("POST /v1/relationships", revoke)
	Eventually(t, "the removal arrives", func() bool { return b.metric("rppm_graph_relationships") == 13 })
	Equal(t, []int{b.status("eve", "GET /docs/secret"), a.status("ana", "GET /files/0"), b.status("ana", "GET /files/1")}, []int{403, 200, 403})

	a.admin("DELETE /v1/history?from=user:ana", "")
	Eventually(t, "the erasure arrives", func() bool { return b.status("ana", "GET /files/1") == http.StatusOK })
}

func TestAStaleSidecarFailsClosedAndRecovers(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	other, s := serve(t, f.project(f.server.Address, patient)), serve(t, f.project(relay.Address, ", max_staleness: 1s"))
	outage := func(meanwhile func(), want int) {
		relay.SetDown(true)
		meanwhile()
		Eventually(t, "it is not ready", func() bool { return s.metric("rppm_store_staleness_seconds") > 1 })
		Equal(t, [2]int{s.get("/readyz").Status, s.status("eve", "GET /docs/secret")}, [2]int{503, 503})
		relay.SetDown(false)
		got := http.StatusServiceUnavailable
		Eventually(t, "it decides again", func() bool {
			got = s.status("eve", "GET /docs/secret")
			return got != http.StatusServiceUnavailable
		})
		Equal(t, got, want)
	}
	outage(func() {
		other.admin("POST /v1/relationships", grant)
		for i := 1; i < 300; i++ { // more than one page of the log
			other.status("ana", fmt.Sprintf("POST /invoices/%d/submit", i))
		}
	}, http.StatusOK)
	Equal(t, s.metric("rppm_store_resyncs_total"), 0)

	outage(func() {
		other.admin("POST /v1/relationships", revoke)
		f.exec("DELETE FROM rppm_log") // as compaction would in time
	}, http.StatusForbidden)
	Equal(t, [2]float64{s.metric("rppm_store_resyncs_total"), s.metric("rppm_history_memory_edges")}, [2]float64{1, 299})
}

func TestADecisionThatAddsNothingNeedsNoDatabase(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	s := serve(t, f.project(f.server.Address, patient))
	Equal(t, s.status("ana", "GET /files/0"), http.StatusOK)
	f.server.Crash()
	Equal(t, []int{s.status("ana", "GET /files/0"), s.status("ana", "GET /files/1"), s.status("ana", "GET /docs/ok"), s.status("ben", "GET /files/0")}, []int{200, 403, 200, 503})
}

func TestARestoredDatabaseIsNoticed(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	s := serve(t, f.project(relay.Address, patient))
	var backup, restore string
	for _, table := range []string{"heads", "log", "relationships", "history", "labels", "notes", "changes"} {
		backup += fmt.Sprintf("CREATE TABLE old_%s AS TABLE rppm_%[1]s;", table)
		restore += fmt.Sprintf("TRUNCATE rppm_%s; INSERT INTO rppm_%[1]s TABLE old_%[1]s;", table)
	}
	f.exec(backup)
	s.admin("POST /v1/relationships", grant)

	// Unseen by s, the database goes back, and then reaches the same revision by another way.
	relay.SetDown(true)
	f.exec(restore)
	Equal(t, serve(t, f.project(f.server.Address, patient)).status("ana", "POST /invoices/1/submit"), http.StatusOK)
	relay.SetDown(false)
	Eventually(t, "it reloads", func() bool { return s.metric("rppm_store_resyncs_total") == 1 })
	Equal(t, [2]int{s.status("eve", "GET /docs/secret"), s.status("ana", "POST /invoices/1/approve")}, [2]int{403, 403})
	Contains(t, s.Log(), "the store was restored")
}

func TestReplicasWithDifferentPoliciesShareAllHistory(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	old, next := serve(t, f.project(f.server.Address, patient)), serve(t, f.project(f.server.Address, patient))
	old.status("ana", "POST /invoices/1/view")
	old.history("")
	next.reloadAfter("success", func() { next.rewrite("sidecar.yaml", "actions: [submit, approve]}", "actions: [view, approve]}") })
	old.status("ana", "POST /invoices/2/view")
	old.history("")
	Equal(t, [2]int{next.status("ana", "POST /invoices/1/approve"), next.status("ana", "POST /invoices/2/approve")}, [2]int{403, 403})
}

func TestAnErasureAlsoTakesWhatAnotherSidecarHasQueued(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	relay := NewRelay(t, f.server.Address)
	a, b := serve(t, f.project(f.server.Address, patient)), serve(t, f.project(relay.Address, patient))
	relay.SetDown(true)
	Equal(t, [2]int{b.status("ana", "GET /docs/secret"), b.status("boss", "GET /docs/secret")}, [2]int{403, 200})
	a.admin("DELETE /v1/history?from=user:ana", "")
	relay.SetDown(false)
	Eventually(t, "the queue empties", func() bool { return b.metric("rppm_store_backlog_edges") == 0 })
	Equal(t, a.history(""), []string{"user:boss allowed(read) doc:secret"})
}

func TestMovingFromTheEmbeddedStore(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	old := serve(t, project(t, forwardAuth, nil))
	old.admin("POST /v1/relationships", grant)
	old.status("ana", "GET /files/0")
	old.status("ana", "GET /docs/secret")
	want := old.admin("GET /v1/export", "").Body
	OK(t, old.Stop(syscall.SIGINT))
	succeed(t, old.dir, "export", "backup.jsonl")

	running, apart := serve(t, f.project(f.server.Address, patient)), serve(t, f.project(f.server.Address, patient+", namespace: other"))
	Contains(t, succeed(t, running.dir, "import", filepath.Join(old.dir, "backup.jsonl")), "1 relationships and 5 history edges")
	Equal(t, edgeLines(running.admin("GET /v1/export", "").Body), edgeLines(want))
	Equal(t, [2]int{running.status("ana", "GET /files/1"), apart.status("ana", "GET /files/1")}, [2]int{403, 200})
}
