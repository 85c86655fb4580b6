package test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// released copies the examples, scenarios and recipes that the first release shipped. They never change.
func released(t *testing.T) string {
	dir := t.TempDir()
	OK(t, os.CopyFS(dir, os.DirFS("testdata/release-1")))
	OK(t, harness.WriteFiles(dir, map[string]string{"starter/admin.token": adminToken}))
	return dir
}

func TestTheReleasedConfigurationsAreStillValid(t *testing.T) {
	t.Setenv("DATABASE_URL", "postgres://127.0.0.1/unused")
	t.Setenv("EXT_AUTHZ_LISTEN", "127.0.0.1:9191")
	dir := released(t)
	for _, name := range []string{"envoy", "kubernetes", "starter"} {
		succeed(t, filepath.Join(dir, name), "validate", "--strict")
	}
}

func TestTheReleasedScenariosStillPass(t *testing.T) {
	// Not parallel: a busy machine would outlast Rego's default timeout.
	Contains(t, succeed(t, released(t), "test", "envoy/tests", "starter/tests", "scenarios", "recipes"), "16 passed, 0 failed")
}

func TestTheReleasedStarterStillAnswersTheSame(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(released(t), "starter")
	sidecar{t: t, dir: dir}.rewrite("sidecar.yaml", ":9191", ":0", ":9192", ":0", ":8181", ":0", ":8282", ":0")
	s := serve(t, dir)
	for _, c := range []struct {
		user, request string
		status        int
	}{
		{"ana", "GET /docs/plan", 200}, {"cho", "GET /docs/plan", 403}, {"", "GET /docs/plan", 401}, {"", "GET /healthz", 200},
		{"ana", "GET /docs/%2e%2e", 400}, {"ana", "GET /elsewhere", 403},
		{"ana", "PUT /docs/plan", 200}, {"ana", "POST /docs/plan/publish", 403}, {"ben", "POST /docs/plan/publish", 200},
	} {
		Equal(t, [2]any{c, s.status(c.user, c.request)}, [2]any{c, c.status})
	}
}
