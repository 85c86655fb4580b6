package test

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func initProject(t *testing.T) string {
	dir := t.TempDir()
	succeed(t, dir, "init")
	return dir
}

func TestFromInitToDailyUse(t *testing.T) {
	t.Parallel()
	dir := initProject(t)
	succeed(t, dir, "validate", "--strict")
	Contains(t, succeed(t, dir, "test", "."), "1 passed, 0 failed")
	Equal(t, Must(os.Stat(filepath.Join(dir, "admin.token")))(t).Mode().Perm(), 0o600)
	sidecar{t: t, dir: dir}.rewrite("sidecar.yaml", ":9191", ":0", ":9192", ":0", ":8282", ":0", "127.0.0.1:8181", harness.FreeAddress())
	s := serve(t, dir)
	Equal(t, []int{s.status("ana", "PUT /docs/plan"), s.status("ana", "POST /docs/plan/publish"), s.status("cho", "GET /docs/plan")}, []int{200, 403, 403})

	// These find the API and its token in the configuration.
	Contains(t, succeed(t, dir, "relationships", "add", "user:cho", "member", "team:design"), "revision ")
	Equal(t, s.status("cho", "GET /docs/plan"), http.StatusOK)
	listed := succeed(t, dir, "relationships", "list", "--to", "team:design", "--from", "user:cho")
	Equal(t, listed, "from,label,to\nuser:cho,member,team:design\n")
	OK(t, harness.WriteFiles(dir, map[string]string{"gone.csv": listed}))
	succeed(t, dir, "relationships", "remove", "--file", "gone.csv")
	Equal(t, s.status("cho", "GET /docs/plan"), http.StatusForbidden)

	status, output := run(t, dir, "explain", "--server", s.Address["api"], "user:ana", "publish", "doc:plan")
	Equal(t, status, 1)
	Contains(t, output, "separation_of_duty:four-eyes", "user:ana allowed(write) doc:plan, since 20")
	Contains(t, succeed(t, dir, "history", "list", "--json", "--from", "user:ana"), `"label":"denied(publish)"`)
	Contains(t, succeed(t, dir, "history", "erase", "--from", "user:ana", "--label", "allowed(*)"), "erased 1 ")
	Equal(t, s.status("ana", "POST /docs/plan/publish"), http.StatusOK)

	drawn := succeed(t, dir, "graph", "user:ana", "--server", s.Address["api"])
	Contains(t, drawn, `-.->|"allowed(publish)"|`, `"folder:roadmap"`)
	OK(t, s.Stop(syscall.SIGINT))
	Equal(t, succeed(t, dir, "graph", "user:ana"), drawn)
}

func TestExitStatuses(t *testing.T) {
	t.Parallel()
	dir := initProject(t)
	scenario := func(step string) string { return "name: x\nconfig: ../sidecar.yaml\nsteps:\n  - " + step }
	OK(t, harness.WriteFiles(dir, map[string]string{
		"bad/wrong.yaml": scenario("allow: user:cho read doc:plan"), "bad/typo.yaml": scenario("deny: usr:cho read doc:plan"),
		"bad/principals.yaml": scenario("{allow: user:ana read doc:plan, principals: []}"), "bad/history.yaml": scenario("history: [user:ana allowed(read) doc:plan]"),
		"bad/key.yaml": scenario("alow: user:ana read doc:plan"), "bad/two.yaml": scenario("{allow: a b c, add: []}"), "none/other.yaml": "version: 1",
	}))
	for _, c := range []struct {
		args   string
		status int
		output []string
	}{
		{"explain user:ben read doc:plan", 0, []string{"user:ben -member-> team:design -member-> team:product -edits-> folder:roadmap <-inside- doc:plan", "decided by rules[0]", "edges considered"}},
		{"explain --json user:cho read doc:plan", 1, []string{`"outcome": "not-applicable"`}},
		{"explain --format dot user:ana read doc:plan", 0, []string{"digraph", `n1 -> n3 [label="inside"]`}},
		{"explain usr:ana read doc:plan", 2, []string{`did you mean "user"`}},
		{"explain user:ana read", 2, []string{"SUBJECT ACTION OBJECT"}},
		{"explain -c absent.yaml user:ana read doc:plan", 2, []string{"absent.yaml: no such file"}},
		{"test tests bad", 1, []string{
			"1 passed, 6 failed", "wrong.yaml:4:5: user:cho read doc:plan: expected permit, got not-applicable", `unknown type "usr"`,
			"expected the principals [], got [editor]", "missing: user:ana allowed(read) doc:plan", `key.yaml:4:5: unknown key "alow"`, "a step is one of",
		}},
		{"test none", 1, []string{"found no scenario"}},
		{"test tests none/other.yaml", 1, []string{"not a scenario"}},
		{"init", 1, []string{"already exists"}},
		{"export", 1, []string{"there is no store"}},
		{"history erase --from= --label allowed(*)", 1, []string{"--from is empty"}},
		{"history wipe", 1, []string{"unknown command"}},
		{"graph", 0, []string{"flowchart LR", `n3 -->|"inside"| n2`}},
		{"completion bash", 0, []string{"__start_sidecar"}},
		{"__complete graph --format=", 0, []string{"mermaid\ndot"}},
		{"version", 0, []string{"sidecar "}},
	} {
		status, output := run(t, dir, strings.Fields(c.args)...)
		Equal(t, [2]any{c.args, status}, [2]any{c.args, c.status})
		Contains(t, output, c.output...)
	}
}

func TestTheShippedExamplesAreValid(t *testing.T) {
	t.Setenv("DATABASE_URL", "postgres://127.0.0.1/unused")
	t.Setenv("EXT_AUTHZ_LISTEN", "127.0.0.1:9191")
	Contains(t, succeed(t, "..", "test", "examples"), " 0 failed")
	for _, path := range Must(filepath.Glob("../examples/*/sidecar.yaml"))(t) {
		succeed(t, ".", "validate", "--strict", "-c", path)
	}
}

// Each recipe is in the manual word for word, and runs as a scenario.
func TestTheRecipesInTheManualRun(t *testing.T) {
	t.Parallel()
	blocks := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(string(Must(os.ReadFile("../docs/recipes.md"))(t)), -1)
	Equal(t, len(blocks) >= 6, true)
	for _, block := range blocks {
		succeed(t, Dir(t, map[string]string{"recipe.yaml": block[1]}), "test", "recipe.yaml")
	}
}
