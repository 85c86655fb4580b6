package test

import (
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// The order comes from the architecture page, so the page cannot fall behind the code.
func TestFoldersDependOneWay(t *testing.T) {
	t.Parallel()
	_, layout, _ := strings.Cut(string(Must(os.ReadFile("../docs/architecture.md"))(t)), "## Layout")
	layout, _, _ = strings.Cut(layout, "stands apart")
	folders := []string{"cmd"}
	for _, row := range regexp.MustCompile("(?m)^\\| `([a-z/]+)` \\|").FindAllStringSubmatch(layout, -1) {
		folders = append(folders, row[1])
	}
	level := func(path string) int {
		found := slices.IndexFunc(folders, func(folder string) bool { return strings.HasPrefix(path+"/", module+folder+"/") })
		if found < 0 {
			t.Fatalf("the binary links %s, which is not in the layout", path)
		}
		return found
	}
	listing := Must(exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "../cmd/sidecar").Output())(t)
	for line := range strings.Lines(string(listing)) {
		ours := slices.DeleteFunc(strings.Fields(line), func(path string) bool { return !strings.HasPrefix(path, module) })
		for _, imported := range ours {
			if level(imported) < level(ours[0]) {
				t.Errorf("%s imports %s, which stands above it", ours[0], imported)
			}
		}
	}
}
