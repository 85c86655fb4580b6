package test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

func TestAWriteCountsWhatItChanged(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", configWith(t, "    member: [user -> role]\n", "    member: [user -> role]\n    knows: [user <-> user]\n"))))
	write := func(add, remove []pip.Relationship) string {
		return fmt.Sprint(decode[struct {
			Added, Removed int
			Absent         []pip.Relationship
		}](t, s.write(add, remove)))
	}
	knows := func(a, b string) []pip.Relationship {
		return []pip.Relationship{{From: "user:" + a, Label: "knows", To: "user:" + b}}
	}
	Equal(t, write(slices.Concat(reads("ben", "1"), reads("ben", "1"), knows("a", "b"), knows("b", "a")), nil), "{2 0 []}")
	Equal(t, write(reads("ben", "1"), nil), "{0 0 []}")
	Equal(t, write(nil, slices.Concat(reads("ben", "1"), reads("bne", "1"), reads("ben", "1"), knows("b", "a"), knows("a", "b"))), "{0 2 [user:bne reads doc:1]}")
}

func TestAMisspeltRemovalSaysSo(t *testing.T) {
	t.Parallel()
	s := describe(serve(t, project(t, "", nil)))
	s.write(slices.Concat(reads("ben", "budget"), reads("cho", "budget"), reads("ana", "budget")), nil)
	remove := func(args ...string) string {
		return succeed(t, s.dir, append([]string{"relationships", "remove", "--server", s.Address["api"]}, args...)...)
	}
	Contains(t, remove("user:bne", "reads", "doc:budget"), "nothing was removed", `did you mean "user:ben reads doc:budget"`)
	Contains(t, remove("user:ben", "reads", "doc:Budgt"), "nothing was removed", `did you mean "user:ben reads doc:budget"`)
	Lacks(t, remove("user:zack", "reads", "doc:budget"), "did you mean")
	OK(t, harness.WriteFiles(s.dir, map[string]string{"leavers.csv": "user:ben,reads,doc:budget\nuser:Cho,reads,doc:budget\n"}))
	Contains(t, remove("--file", "leavers.csv"), "1 removed, and 1 not found", `did you mean "user:cho reads doc:budget"`)
	// Ben is gone now, and Ana is someone else.
	Lacks(t, remove("user:bne", "reads", "doc:budget"), "did you mean")
	Lacks(t, remove("user:cho", "reads", "doc:budget"), "warning")
}
