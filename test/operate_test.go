package test

import (
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestAHundredReloadsUnderLoad(t *testing.T) {
	t.Parallel()
	// Each state renames the action and the type, so any mix of two states' routes,
	// policy and relationships would refuse the request that both permit.
	state := func(i int) map[string]string {
		n := fmt.Sprint(i % 2)
		files := configWith(t,
			`{match: "GET /docs/{id}", object: "doc:{id}", action: read}`, `{match: "GET /docs/{id}", object: "doc:{id}`+n+`", action: read`+n+`}`,
			`{principal: reader, object: "doc:*", actions: [read]`, `{principal: reader, object: "doc:*", actions: [read`+n+`]`)
		files["more.csv"] = "user:ana,reads,doc:ok" + n
		files["sidecar.yaml"] = strings.Replace(files["sidecar.yaml"], "[relationships.csv]", "[relationships.csv, more.csv]", 1)
		return files
	}
	s := serve(t, project(t, "", state(0)))
	envoy := startEnvoy(t, s, startBackend(t), "timeout: 2s", "timeout: 60s")
	Equal(t, statusAt(envoy, "ana", "GET /files/0"), http.StatusOK)
	s.admin("POST /v1/relationships", `{"add": [{"from": "user:ben", "label": "member", "to": "role:g149"}]}`)
	usage := func() (goroutines, heap float64) {
		s.get("/debug/pprof/heap?gc=1")
		s.get("/debug/pprof/heap?gc=1")
		return s.metric("go_goroutines"), s.metric("go_memstats_heap_alloc_bytes")
	}

	var goroutines, heap float64
	var done atomic.Bool
	var answers atomic.Int64
	loaded := make(chan struct{})
	go func() {
		defer close(loaded)
		together(3, func(i int) {
			request, want := []string{"GET /docs/ok", "GET /docs/secret", "GET /files/1"}[i], []int{200, 403, 403}[i]
			for ; !done.Load(); answers.Add(1) {
				if got := statusAt(envoy, "ana", request); got != want {
					t.Errorf("%s gave %d", request, got)
					return
				}
			}
		})
	}()
	defer func() { done.Store(true); <-loaded }()
	for i := 1; i <= 100 && !t.Failed(); i++ {
		// One rename swaps both files, as in a Kubernetes volume.
		s.reloadAfter("success", func() { swapIn(t, s.dir, i, state(i)) })
		if i == 20 {
			goroutines, heap = usage()
		}
	}
	if goroutinesNow, heapNow := usage(); goroutinesNow > goroutines+20 || heapNow > heap+16<<20 {
		t.Errorf("goroutines went from %v to %v, and the heap from %v to %v", goroutines, goroutinesNow, heap, heapNow)
	}
	Equal(t, [2]any{answers.Load() > 1000, s.metric(`rppm_reloads_total{result="failure"}`)}, [2]any{true, 0.0})
	Contains(t, s.admin("GET /v1/relationships?from=user:ben", "").Body, "role:g149")
}

// swapIn does what the kubelet does to a ConfigMap volume: name -> ..data/name, with ..data repointed.
func swapIn(t *testing.T, dir string, version int, files map[string]string) {
	link := func(target, name string) {
		OK(t, os.Symlink(target, filepath.Join(dir, "..new")))
		OK(t, os.Rename(filepath.Join(dir, "..new"), filepath.Join(dir, name)))
	}
	OK(t, harness.WriteFiles(filepath.Join(dir, fmt.Sprint("..v", version)), files))
	link(fmt.Sprint("..v", version), "..data")
	for name := range files {
		if version == 1 {
			link("..data/"+name, name)
		}
	}
	OK(t, os.RemoveAll(filepath.Join(dir, fmt.Sprint("..v", version-1))))
}

func TestReloading(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, forwardAuth+"rego: {files: check.rego, data: data.json, timeout: 30s}", map[string]string{
		"check.rego": "package rppm\nallow if input.subject.id != data.banned", "data.json": `{"banned": "eve"}`,
	}))
	withToken := func(token string) int {
		return Must(harness.Call(http.MethodGet, "http://"+s.Address["forward_auth"]+"/docs/ok", "", "Authorization", "Bearer "+token))(t).Status
	}
	write := func(name, text string) {
		s.reloadAfter("success", func() { OK(t, harness.WriteFiles(s.dir, map[string]string{name: text})) })
	}
	token := issuer.Token("ana", nil)
	Equal(t, [2]int{withToken(token), s.status("ana", "GET /files/0")}, [2]int{200, 200})

	s.reloadAfter("failure", func() { s.rewrite("sidecar.yaml", "effect: deny", "efect: deny") })
	Contains(t, s.Log(), "sidecar.yaml:19:", `did you mean \"effect\"`)
	Equal(t, [2]any{s.metric("rppm_reload_failing"), withToken(token)}, [2]any{1.0, 200})
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "efect", "effect") })
	Equal(t, s.metric("rppm_reload_failing"), 0)
	Contains(t, s.Log(), `"relationships_changed":false`)

	write("keys.json", harness.JWKS(harness.NewIssuer("two")))
	Equal(t, withToken(token), http.StatusUnauthorized)
	write("data.json", `{"banned": "ana"}`)
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusForbidden)
	write("check.rego", "package rppm\nallow := true")
	Equal(t, s.status("ana", "GET /docs/ok"), http.StatusOK)
	s.reloadAfter("success", func() { s.Signal(syscall.SIGHUP) })

	s.reloadAfter("success", func() {
		s.rewrite("sidecar.yaml", "name: clients", "name: customers", "version: 1", "version: 1\ncache: {max_edges: 5}")
	})
	Contains(t, s.Log(), `need a restart`, `"settings":["cache"]`, `everyone behind it is released`, `"wall":"clients"`)
	Equal(t, [2]float64{s.metric("rppm_restart_required"), s.metric("rppm_history_orphaned_walls")}, [2]float64{1, 1})
	s.reloadAfter("success", func() { s.rewrite("sidecar.yaml", "name: customers", "name: clients") })
	Equal(t, s.status("ana", "GET /files/1"), http.StatusForbidden)

	write("admin.token", "another-0123456789abcdef")
	Equal(t, s.admin("GET /v1/history", "").Status, http.StatusUnauthorized)
}

func TestSIGTERMWhileRequestsStillArrive(t *testing.T) {
	t.Parallel()
	dir := project(t, forwardAuth+"shutdown: {delay: 10m}", nil)
	s := serve(t, dir)
	s.Signal(syscall.SIGTERM)
	Eventually(t, "it is not ready", func() bool { return s.get("/readyz").Status == http.StatusServiceUnavailable })
	conn := dial(t, s.Address["ext_authz"])
	Equal(t, Must(grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{}))(t).GetStatus(), grpc_health_v1.HealthCheckResponse_NOT_SERVING)
	Equal(t, [2]int{s.get("/healthz").Status, verdict(t, conn, checkOf("/docs/secret", "ana"))}, [2]int{200, 403})

	// A second signal ends the delay, in the middle of requests whose history is only queued.
	var answered sync.Map
	count := 0
	for s.status("ana", fmt.Sprintf("POST /invoices/%d/view", count+1)) == http.StatusOK {
		count++
		if answered.Store(fmt.Sprint("user:ana allowed(view) invoice:", count), true); count == 200 {
			s.Signal(syscall.SIGTERM)
		}
	}
	OK(t, s.Stop(0))
	s.decisions(count + 1)
	Equal(t, serve(t, dir).remembers(&answered) >= 200, true)
}

func TestTheDelayEndsByItself(t *testing.T) {
	t.Parallel()
	OK(t, serve(t, project(t, "shutdown: {delay: 10ms}", nil)).Stop(syscall.SIGTERM))
}

func TestMonitorMode(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "mode: monitor", nil))
	envoy := startEnvoy(t, s, startBackend(t))
	Equal(t, [2]int{statusAt(envoy, "ana", "GET /files/0"), statusAt(envoy, "ana", "GET /files/1")}, [2]int{200, 200})
	anonymous := decode[echo](t, Must(harness.Call(http.MethodGet, "http://"+envoy+"/docs/ok", "", "X-Rppm-Subject", "user:boss"))(t))
	Equal(t, anonymous.Header["X-Rppm-Subject"], nil)

	lines := s.decisions(3)
	Equal(t, []any{lines[1]["outcome"], lines[1]["monitor"], lines[2]["outcome"]}, []any{"deny", true, "unauthenticated"})
	Equal(t, [2]float64{s.metric("rppm_monitor_mode"), s.metric("rppm_monitor_let_through_total")}, [2]float64{1, 2})
	Contains(t, s.Log(), "MONITOR MODE")
	Equal(t, s.history("to=file:1"), []string{"user:ana denied(read) file:1"})
}

func TestTheDecisionLogAndMetrics(t *testing.T) {
	t.Parallel()
	s := serve(t, project(t, "", configWith(t, ", pprof: true", "")))
	envoy := startEnvoy(t, s, startBackend(t))
	statusAt(envoy, "ana", "GET /files/0")
	seen := decode[echo](t, Must(harness.Call(http.MethodGet, "http://"+envoy+"/files/0?key=hunter2", "", "X-User", "ana"))(t))
	line := s.decisions(2)[1]
	want := map[string]any{
		"decision_id": seen.Header.Get("X-Rppm-Decision-Id"), "request_id": seen.Header.Get("X-Request-Id"), "front_end": "ext_authz",
		"method": "GET", "path": "/files/0", "subject": "user:ana", "object": "file:0", "action": "read",
		"outcome": "permit", "principals": []any{"anyone"}, "decided_by": "rules[1]", "cache_hit": true,
	}
	for _, key := range []string{"time", "policy_digest", "duration_us"} {
		want[key] = line[key]
	}
	Equal(t, line, want)
	for series, value := range map[string]float64{
		`rppm_decisions_total{front_end="ext_authz",outcome="permit"}`: 2, `rppm_decision_duration_seconds_count{front_end="ext_authz"}`: 2,
		"rppm_cache_hits_total": 1, "rppm_graph_relationships": 13, "rppm_history_memory_edges": 3, "rppm_history_stored_edges": 4, "rppm_ready": 1,
	} {
		Equal(t, [2]any{series, s.metric(series)}, [2]any{series, value})
	}
	Equal(t, s.get("/debug/pprof/").Status, http.StatusNotFound)

	manual := string(Must(os.ReadFile("../docs/operations.md"))(t))
	Contains(t, manual, slices.Collect(maps.Keys(line))...)
	for text := range strings.Lines(s.get("/metrics").Body) {
		if name, ours := strings.CutPrefix(text, "# TYPE rppm_"); ours {
			Contains(t, manual, "rppm_"+strings.Fields(name)[0])
		}
	}
}
