package pdp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/internal/review"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func evalRequest(r pdp.Request) eval.Request {
	return eval.Request{
		Subject: r.Subject, Object: r.Object, Action: r.Action,
		Relationships: r.Relationships, Contextual: r.Contextual, Params: r.Params, PostCheck: r.PostCheck,
	}
}

func TestEachMissIsTrueInTheWholeLanguage(t *testing.T) {
	kinds, steps := map[string]int{}, 0
	seeds(t, 300, func(t *testing.T, g generator, _ int) {
		w := newTwin(t, g, pdp.CacheOptions{})
		for range 15 {
			r := g.termRequest()
			x, err := explain.Request(t.Context(), w.graph.System(), evalRequest(r), explain.Full)
			w.check(r, pdp.Decision{Outcome: pdp.Outcome(x.Outcome), Principals: x.Principals, DecidedBy: x.DecidedBy}, err)
			s := w.scene(r, true)
			follow := func(walk explain.Walk) string {
				at := walk.Start
				for _, step := range walk.Steps {
					from, to := at, step.To
					if step.Reversed {
						from, to = to, from
					}
					if step.Wildcard != "" {
						from = step.Wildcard
					}
					_, holds := s.edges(step.Label)
					Equal(t, holds[slices.Index(universe[:], from)][slices.Index(universe[:], to)], yes)
					at, steps = step.To, steps+1
				}
				return at
			}
			Equal(t, x.Outcome == eval.Permit && len(x.Missed) > 0, false)
			for _, miss := range x.Missed {
				kinds[miss.Kind]++
				want := map[string]truth{
					explain.MissedMatch: no, explain.MissedExcluded: no, explain.MissedUnless: yes, explain.MissedUnknown: maybe,
				}
				if miss.Kind != explain.MissedDisplaced {
					Equal(t, s.condition(w.world, r, pdp.Condition{Path: miss.Path, From: miss.From, To: miss.To}), want[miss.Kind])
				}
				if miss.Walk != nil {
					follow(*miss.Walk)
				}
				for _, f := range []*explain.Frontier{miss.Forward, miss.Backward} {
					if f != nil && f.Count > 0 {
						Equal(t, follow(f.Walk), f.Reached[0])
					}
				}
			}
		}
	})
	if !t.Failed() && (len(kinds) < 5 || steps < 1000) {
		t.Fatalf("the random cases are lopsided: %v, %d steps", kinds, steps)
	}
}

func TestAMissShowsHowFarEachEndCame(t *testing.T) {
	s := start(t, randomModel, allowing("q ; q ; r & s?"), pdp.CacheOptions{}, edges("a:1 q a:2", "a:3 r b:1", "a:4 q a:5", "a:5 q a:3")...)
	missOf := func(words string) explain.Miss {
		return Must(explain.Request(t.Context(), s.graph.System(), evalRequest(request(words)), explain.Full))(t).Missed[0]
	}
	miss := missOf("a:1 x b:1")
	Equal(t, [][]string{miss.Forward.Reached, miss.Forward.Needs, miss.Backward.Reached}, [][]string{{"a:2"}, {"q"}, {"a:4", "a:5", "a:3"}})
	Contains(t, missOf("a:4 x b:1").Reason, "it also needs s? to lead to b:1")
}

func TestAMissShowsTheHistoryThatBarsARule(t *testing.T) {
	spec := allowing("always")
	spec.Principals[0].Unless = []pdp.Condition{{From: "object", Path: "^allowed(pay)", To: "any"}}
	s := start(t, groups, spec, pdp.CacheOptions{})
	s.ask(t, "user:ana pay doc:1")
	x := Must(explain.Request(t.Context(), s.graph.System(), evalRequest(request("user:anna pay doc:1")), explain.Full))(t)
	miss := x.Missed[0]
	Equal(t, miss.Walk.String(), "doc:1 <-allowed(pay)- user:ana")
	Equal(t, [2]any{miss.History[0].Relationship, miss.History[0].At.IsZero()}, [2]any{edge("user:ana allowed(pay) doc:1"), false})
	Equal(t, x.Unknown, []explain.UnknownEntity{{Entity: "user:anna", Suggestion: "user:ana"}})
}

func TestAStandingNamesTheOwnersThatAWallHasClosed(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{Blocked: "derived"})
	b.ask(eval.Options{}, "user:a", "read file:0")
	for entity, want := range map[string]string{
		"user:a": "[{w [] [] [company:0] [company:1]}]",
		"file:3": "[{w [company:3] [sector:1] [] []}]",
	} {
		Equal(t, fmt.Sprint(Must(explain.Standings(t.Context(), b.graph.System(), entity))(t)), want)
	}
}

func TestEveryChangeThatTurnsAnOutcomeIsRelevant(t *testing.T) {
	turned, irrelevant := 0, 0
	seeds(t, 120, func(t *testing.T, g generator, _ int) {
		w := newTwin(t, g, pdp.CacheOptions{})
		r := pdp.Request{Subject: g.entity(), Object: g.entity(), Action: "x", Params: map[string]any{"x": 1, "limit": 2}, DryRun: true}
		for range 25 {
			before, _ := w.Decide(t.Context(), r)
			e := g.termEdges(1)[0].Relationship
			if strings.HasSuffix(e.To, "*") {
				continue
			}
			change := store.Change{Op: store.OpAdd, Edge: store.Edge{Relationship: store.Relationship(e)}}
			if at := g.IntN(2*len(w.filed) + 1); at < len(w.filed) {
				change.Op, change.Relationship = store.OpRemove, store.Relationship(w.filed[at].Relationship)
				w.setFiles(slices.Delete(slices.Clone(w.filed), at, at+1))
			} else {
				w.setFiles(append(slices.Clone(w.filed), held{Edge: pip.Edge{Relationship: e}}))
			}
			after, _ := w.Decide(t.Context(), r)
			kept := Must(review.RelevantChanges(t.Context(), w.view(t), evalRequest(r), nil, []store.Change{change}))(t)
			if (before.Outcome == pdp.Permit) != (after.Outcome == pdp.Permit) {
				if turned++; len(kept) == 0 {
					t.Fatalf("%+v turned %+v from %v to %v\n%+v", change, r, before, after, w.world.spec)
				}
			}
			irrelevant += 1 - len(kept)
		}
	})
	if !t.Failed() && (turned < 15 || irrelevant < 1000) {
		t.Fatalf("the random cases are lopsided: %d turned, %d left out", turned, irrelevant)
	}
}
