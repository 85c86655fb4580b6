package pdp_test

import (
	"fmt"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func TestLanguageARequestsParametersCannotLiftAWall(t *testing.T) {
	model := pip.Model{
		Types:      []string{"user", "file", "company", "class"},
		Conditions: map[string]pip.Condition{"c": {Params: map[string]string{"on": "bool"}, CEL: "on"}},
		Labels: map[string][]string{
			"views": {"user -> file with c"},
			"of":    {"file -> company", "file -> company with c"},
			"in":    {"company -> class", "company -> class with c"},
		},
	}
	// The grant has the same condition, so its result is at hand when the wall is checked.
	spec := allowing("self | views")
	spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: "p", Match: []pdp.Condition{{Path: "always"}}})
	spec.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: "of", Class: "in"}}
	for _, limited := range []string{"file:b of company:b", "company:b in class:1"} {
		s := start(t, model, spec, caches[2], edges("file:a of company:a", "company:a in class:1")...)
		Equal(t, s.ask(t, "user:ana read file:a").Outcome, pdp.Permit)
		write := func(text, condition string, params map[string]any) {
			Must(s.graph.WriteEdges(t.Context(), []pip.Addition{{Edge: pip.Edge{Relationship: edge(text), Condition: condition, Params: params}}}, nil))(t)
		}
		write("file:b of company:b", "", nil)
		write("company:b in class:1", "", nil)
		write("user:ana views file:b", "c", nil)
		write(limited, "c", nil)
		r := request("user:ana read file:b")
		r.Params = map[string]any{"on": false}
		_, err := s.Decide(t.Context(), r)
		Is(t, err, pdp.ErrUnknown)
		Fails(t, err, limited, "a wall takes no parameter from a request", "does not store on")

		write(limited, "c", map[string]any{"on": true})
		Equal(t, Must(s.Decide(t.Context(), r))(t).Outcome, pdp.Deny)
		write(limited, "c", map[string]any{"on": false})
		Equal(t, Must(s.Decide(t.Context(), r))(t).Outcome, pdp.Permit)
	}
}

func TestLanguageExplainShowsEachEdgeThatAllRequired(t *testing.T) {
	s := drive(t, "all(views ; ^inside)", "user:ana views f:a", "user:ana views f:b", "f:low inside f:a", "f:low inside f:b")
	walk := Must(s.Explain(t.Context(), request(inDrive("user:ana read f:low"))))(t).Matches[0].Walks[0]
	shown := map[string]int{}
	for _, w := range append(walk.Also, walk) {
		at := w.Start
		for _, step := range w.Steps {
			if step.Label == "inside" {
				shown[fmt.Sprint(step.To, " ", at, " ", step.Reversed)]++
			}
			at = step.To
		}
	}
	Equal(t, shown, map[string]int{inDrive("f:low f:a true"): 1, inDrive("f:low f:b true"): 1})
}
