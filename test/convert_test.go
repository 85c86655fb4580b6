package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The model, and the lines of its conversion, come from the page itself.
func TestMovingFromAPeer(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ page, model, action, first, later, name string }{
		{
			"from-openfga.md", "model.fga", "viewer", `[{"user": "team:eng#member", "relation": "viewer", "object": "doc:plan"}]`,
			`[{"user": "user:ana", "relation": "member", "object": "team:eng"}, {"user": "user:*", "relation": "member", "object": "team:eng"}]`, "tuples.json",
		},
		{"from-spicedb.md", "schema.zed", "view", "doc:plan#reader@team:eng#member", "team:eng member user:ana\nteam:eng member user:*", "tuples.txt"},
	} {
		t.Run(c.page, func(t *testing.T) {
			blocks := strings.Split(string(Must(os.ReadFile("../docs/"+c.page))(t)), "```")
			model, shown := blocks[3], strings.TrimPrefix(blocks[5], "yaml\n")
			dir := Dir(t, map[string]string{c.model: model, c.name: c.first, "later/" + c.name: c.later})
			Contains(t, succeed(t, dir, "convert", c.model, ".", "--tuples", c.name), "relationships: 1,")
			written := string(Must(os.ReadFile(filepath.Join(dir, "sidecar.yaml")))(t))
			Contains(t, written, strings.SplitAfter(shown, "\n")...)

			status, output := run(t, dir, "convert", c.model, ".")
			Equal(t, status, 1)
			Contains(t, output, "already exists; nothing was written")

			warning, table, _ := strings.Cut(succeed(t, dir, "convert", c.model, "--tuples", "later/"+c.name), "\n")
			Contains(t, warning, "warning: ", `does not admit "user:*"`)
			OK(t, harness.WriteFiles(dir, map[string]string{
				"sidecar.yaml": written + `api: {listen: "` + harness.FreeAddress() + `", admin_token_file: admin.token}`,
				"admin.token":  strings.Repeat("t", 40), "later.csv": table,
			}))
			succeed(t, dir, "validate", "--strict")
			s := serve(t, dir)
			ask := []string{"explain", "--server", s.Address["api"], "user:ana", c.action, "doc:plan"}
			status, _ = run(t, dir, ask...)
			Equal(t, status, 1)
			succeed(t, dir, "relationships", "add", "--file", "later.csv")
			succeed(t, dir, ask...)
		})
	}
}

func TestConvertRefusesAndWritesNothing(t *testing.T) {
	t.Parallel()
	dir := Dir(t, map[string]string{"schema.zed": "definition doc {\n relation parent: doc\n permission odd = parent - parent->odd\n}"})
	status, output := run(t, dir, "convert", "schema.zed", "out")
	Equal(t, status, 1)
	Contains(t, output, "schema.zed:3: doc#odd cannot be converted")
	Equal(t, len(Must(os.ReadDir(dir))(t)), 1)
}
