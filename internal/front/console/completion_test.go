package console

import (
	"fmt"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

func TestCompletion(t *testing.T) {
	g := Must(pip.Open(t.Context(), pip.Model{Types: []string{"user", "team"}, Labels: map[string][]string{"in": {"user -> team"}}}, pip.Options{Logger: Quiet}))(t)
	defer g.Close()
	member := func(id string) []pip.Relationship {
		return []pip.Relationship{{From: "user:" + id, Label: "in", To: "team:red"}}
	}
	for _, id := range []string{"dana", "anatole", "Anabel", "anarchy"} {
		Must(g.Write(t.Context(), member(id), nil))(t)
	}
	Must(g.Write(t.Context(), nil, member("anarchy")))(t)
	for i := range 30 {
		Must(g.Write(t.Context(), member(fmt.Sprint("x", i)), nil))(t)
	}
	Must(g.Write(t.Context(), member("x"), nil))(t)

	for _, c := range []struct {
		text  string
		limit graph.Node
		want  string
	}{
		{"ana", 100, "[user:Anabel user:anatole user:dana] false"},
		{"TEAM", 100, "[team:red] false"},
		{"user:anarchy", 100, "[] false"},
		{"x29", 10, "[] true"},
		{"user:x29", 10, "[user:x29] true"},
		{"user:x", 100, "[user:x user:x0 user:x1 user:x10 user:x11 user:x2 user:x3 user:x4 user:x5 user:x6 user:x7 user:x8] false"},
	} {
		Equal(t, fmt.Sprint(complete(g.System().Latest(), c.text, c.limit)), c.want)
	}
}
