package test

import (
	"os/exec"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestExplainSaysWhenItDecidesFromTheFilesAlone(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", nil)))
	s.write(reads("zed", "new"), nil)
	explain := func(flags ...string) string {
		cmd := exec.Command(binary, append([]string{"explain", "user:zed", "read", "doc:new"}, flags...)...)
		cmd.Dir = s.dir
		output, _ := cmd.Output() // a denial ends with 1
		return string(output)
	}
	lines := strings.Split(explain(), "\n")
	Equal(t, lines[0], "not-applicable: user:zed read doc:new")
	Contains(t, lines[1], "WARNING", "files alone", "--server")
	for _, format := range []string{"--json", "--format=mermaid", "--format=dot", "--format=text"} {
		Contains(t, explain(format), "files alone")
		asked := explain(format, "--server", s.Address["api"])
		Contains(t, asked, "doc:new")
		Lacks(t, asked, "files alone")
	}
}
