// Package test runs the built binary, with real proxies and a real PostgreSQL.
//
// A test calls t.Parallel, unless it sets an environment variable or needs something to happen within a second or so.
package test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

const (
	adminToken  = "admin-0123456789abcdef"
	decideToken = "decide-0123456789abcdef"
)

var (
	binary string
	issuer = harness.NewIssuer("one")
	// covering is true under `make cover`.
	covering = os.Getenv("GOCOVERDIR") != ""
)

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "rppm-test-")
	if err != nil {
		panic(err)
	}
	binary = filepath.Join(dir, "sidecar")
	status := 1
	if buildBinary() == nil {
		status = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

func buildBinary() error {
	args := []string{"build", "-o", binary}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if covering {
		args = append(args, "-covermode=atomic", "-coverpkg=../...", "../internal/rig/covered")
	} else {
		args = append(args, "../cmd/sidecar")
	}
	build := exec.Command("go", args...)
	build.Stderr = os.Stderr
	return build.Run()
}

// project writes the project in testdata/project to a new folder. more is added to
// the end of its configuration, and files replace or add to its other files.
func project(t *testing.T, more string, files map[string]string) string {
	t.Helper()
	all := map[string]string{"keys.json": harness.JWKS(issuer), "admin.token": adminToken + "\n", "decide.token": decideToken}
	for _, name := range []string{"sidecar.yaml", "relationships.csv"} {
		all[name] = Must(harness.Rewrite("testdata/project/" + name))(t)
	}
	maps.Copy(all, files)
	all["sidecar.yaml"] += more + "\n"
	return Dir(t, all)
}

// configWith returns the project's configuration with some replacements, as a file for project.
func configWith(t *testing.T, pairs ...string) map[string]string {
	t.Helper()
	return map[string]string{"sidecar.yaml": Must(harness.Rewrite("testdata/project/sidecar.yaml", pairs...))(t)}
}

const forwardAuth = "forward_auth: {listen: '127.0.0.1:0', dialect: envoy}\n"

type sidecar struct {
	*harness.Sidecar
	t   *testing.T
	dir string
}

func serve(t *testing.T, dir string) sidecar {
	t.Helper()
	s := sidecar{Must(harness.StartSidecar(binary, dir))(t), t, dir}
	t.Cleanup(func() {
		s.Stop(syscall.SIGKILL)
		Lacks(t, s.Log(), "DATA RACE", "panic", adminToken, decideToken)
	})
	return s
}

// Stop signals the sidecar and returns how it ended. SIGKILL would lose the coverage counters,
// so under `make cover` it becomes SIGQUIT, on which that build writes them and then kills itself.
func (s sidecar) Stop(signal syscall.Signal) error {
	if covering && signal == syscall.SIGKILL {
		signal = syscall.SIGQUIT
	}
	return s.Sidecar.Stop(signal)
}

// status asks the forward_auth listener about "METHOD TARGET". It is 0 if there was no answer.
func (s sidecar) status(user, request string) int {
	return statusAt(s.Address["forward_auth"], user, request)
}

func statusAt(address, user, request string) int {
	method, target, _ := strings.Cut(request, " ")
	reply, _ := harness.Call(method, "http://"+address+target, "", "X-User", user)
	return reply.Status
}

func (s sidecar) admin(request, body string) harness.Reply {
	s.t.Helper()
	method, target, _ := strings.Cut(request, " ")
	return Must(harness.Call(method, "http://"+s.Address["api"]+target, body, "Authorization", "Bearer "+adminToken))(s.t)
}

func (s sidecar) get(path string) harness.Reply {
	s.t.Helper()
	return Must(harness.Call(http.MethodGet, "http://"+s.Address["diagnostics"]+path, ""))(s.t)
}

func (s sidecar) metric(series string) float64 {
	s.t.Helper()
	return Must(s.Metric(series))(s.t)
}

// history returns the selected edges as "FROM LABEL TO".
func (s sidecar) history(query string) (all []string) {
	s.t.Helper()
	for token, more := "", true; more; more = token != "" {
		page := decode[struct {
			History []pip.Relationship
			Next    string `json:"next_page_token"`
		}](s.t, s.admin("GET /v1/history?"+query+"&page_token="+token, ""))
		for _, e := range page.History {
			all = append(all, e.String())
		}
		token = page.Next
	}
	return all
}

// reloadAfter makes a change, and waits for the reload that has this result.
func (s sidecar) reloadAfter(result string, change func()) {
	s.t.Helper()
	series := fmt.Sprintf(`rppm_reloads_total{result=%q}`, result)
	before := s.metric(series)
	change()
	Eventually(s.t, "a reload ends in "+result, func() bool { return s.metric(series) > before })
}

func (s sidecar) rewrite(name string, pairs ...string) {
	s.t.Helper()
	OK(s.t, harness.WriteFiles(s.dir, map[string]string{name: Must(harness.Rewrite(filepath.Join(s.dir, name), pairs...))(s.t)}))
}

// decisions waits for at least count lines of the decision log.
func (s sidecar) decisions(count int) (lines []map[string]any) {
	s.t.Helper()
	var text []byte
	Eventually(s.t, "the decision log has the lines", func() bool {
		text = Must(os.ReadFile(s.DecisionLog))(s.t)
		return strings.Count(string(text), "\n") >= count && strings.HasSuffix(string(text), "\n")
	})
	for line := range strings.Lines(string(text)) {
		lines = append(lines, decode[map[string]any](s.t, harness.Reply{Status: http.StatusOK, Body: line}))
	}
	return lines
}

func decode[T any](t *testing.T, reply harness.Reply) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(reply.Body), &value); err != nil || reply.Status != http.StatusOK {
		t.Fatalf("status %d, %v: %s", reply.Status, err, reply.Body)
	}
	return value
}

// run runs the binary in dir, and returns its exit status and both of its outputs.
func run(t *testing.T, dir string, args ...string) (status int, output string) {
	t.Helper()
	cmd := exec.Command(binary, args...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	text, _ := cmd.CombinedOutput()
	Lacks(t, string(text), "DATA RACE")
	return cmd.ProcessState.ExitCode(), string(text)
}

func succeed(t *testing.T, dir string, args ...string) string {
	t.Helper()
	status, output := run(t, dir, args...)
	if status != 0 {
		t.Fatalf("sidecar %s ended with %d:\n%s", args, status, output)
	}
	return output
}

// An echo is what the backend was sent.
type echo struct {
	Target, Body string
	Header       http.Header
}

func startBackend(t *testing.T) string {
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		_ = json.NewEncoder(w).Encode(echo{r.RequestURI, string(body), r.Header})
	}))
	t.Cleanup(backend.Close)
	return backend.Listener.Addr().String()
}

func startEnvoy(t *testing.T, s sidecar, backend string, pairs ...string) string {
	t.Helper()
	envoy := Must(harness.StartEnvoy(t.TempDir(), "examples/envoy/envoy.yaml", s.Address["ext_authz"], backend, pairs...))(t)
	t.Cleanup(func() { envoy.Stop(syscall.SIGKILL) })
	return envoy.Address
}

// together runs do for 0 to count-1, all at once.
func together(count int, do func(i int)) {
	var all sync.WaitGroup
	for i := range count {
		all.Go(func() { do(i) })
	}
	all.Wait()
}
