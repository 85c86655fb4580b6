package pdp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var caches = []pdp.CacheOptions{
	{},
	{MaxEdges: 3},
	{MaxEdges: 100},
	{MaxEdges: 8, MaxEdgesPerSubject: 2, Preempt: pdp.Preempt{PopularObjects: 3, Objects: entities[4:]}},
}

func seeds(t *testing.T, count int, test func(t *testing.T, g generator, seed int)) {
	for seed := range count {
		if !t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { test(t, newGenerator(seed), seed) }) {
			return
		}
	}
}

func randomWorld(g generator) (world, []pip.Relationship) {
	given := g.edges(g.IntN(16))
	return world{g.spec(), g.trees, edgeSet{}}.with(given, nil), given
}

// This is also "cached equals uncached": the reference has no cache.
func TestTheEngineAgreesWithTheReference(t *testing.T) {
	outcomes, hits := map[pdp.Outcome]int{}, 0
	seeds(t, 300, func(t *testing.T, g generator, seed int) {
		w, given := randomWorld(g)
		s := start(t, randomModel, w.spec, caches[seed%len(caches)], given...)
		for step := range 120 {
			switch roll := g.IntN(40); {
			case roll < 5:
				add, remove := g.edges(g.IntN(2)), g.some(w, g.IntN(2))
				w = w.with(add, remove)
				Must(s.graph.Write(t.Context(), add, remove))(t)
			case roll == 5:
				w.spec = g.spec()
				OK(t, s.Reload(t.Context(), Must(pdp.Compile(randomModel, w.spec))(t), nil))
			case roll == 6:
				from := g.pick(entities...)
				w = w.erase(from)
				Must(s.graph.EraseHistory(t.Context(), pip.Filter{From: from}))(t)
			default:
				r := g.request()
				want, after := w.decide(r)
				got := Must(s.Decide(t.Context(), r))(t)
				if answerOf(got) != want {
					t.Fatalf("step %d: %+v gave %+v; want %+v\npolicy: %+v\nedges: %v", step, r, got, want, w.spec, w.edges)
				}
				w = after
				if outcomes[got.Outcome]++; got.CacheHit {
					hits++
				}
			}
		}
		Equal(t, s.history(t), w.history())
	})
	if !t.Failed() && min(outcomes[pdp.Permit], outcomes[pdp.Deny], outcomes[pdp.NotApplicable], hits) < 2000 {
		t.Fatalf("the random cases are lopsided: %v, %d cache hits", outcomes, hits)
	}
}

func TestExplainShowsRealWalks(t *testing.T) {
	seeds(t, 100, func(t *testing.T, g generator, _ int) {
		w, given := randomWorld(g)
		s := start(t, randomModel, w.spec, pdp.CacheOptions{}, given...)
		for range 20 {
			r := g.request()
			x, seen := Must(s.Explain(t.Context(), r))(t), w.with(r.Relationships, nil)
			for _, match := range x.Matches {
				for i, walk := range match.Walks {
					// The condition must hold in a graph of nothing but the walk.
					only, at := world{trees: w.trees, edges: edgeSet{}}, walk.Start
					for _, step := range walk.Steps {
						e := pip.Relationship{From: at, Label: step.Label, To: step.To}
						if step.Reversed {
							e.From, e.To = e.To, e.From
						}
						Equal(t, seen.edges[e], true)
						only.edges[e], at = true, step.To
					}
					Equal(t, only.holds(r, w.spec.Principals[match.Rule].Match[i]), true)
				}
			}
			var want answer
			want, w = w.decide(r)
			Equal(t, answerOf(x.Decision), want)
			Equal(t, len(x.Matches), len(x.Principals))
			Must(s.Decide(t.Context(), r))(t)
		}
		Equal(t, s.history(t), w.history())
	})
}

func TestThePagesOfASearchAreWhatDryRunsPermit(t *testing.T) {
	results := 0
	seeds(t, 200, func(t *testing.T, g generator, seed int) {
		w, given := randomWorld(g)
		// Each entity is known, by a label that no path follows.
		model := pip.Model{Types: randomModel.Types, Labels: map[string][]string{"is": {"a -> a", "b -> b"}}}
		for label, pairs := range randomModel.Labels {
			model.Labels[label] = pairs
		}
		for _, e := range entities {
			given = append(given, edge(e+" is "+e))
		}
		w = w.with(given, nil)
		s := start(t, model, w.spec, caches[seed%3], given...)
		for range 15 {
			r, typ, size := g.request(), g.pick("a", "b"), 1+g.IntN(3)
			check := func(all []string, vary func(*pdp.Request, string), search func(pdp.Page) ([]string, error)) {
				var got []string
				for page := Must(search(pdp.Page{Limit: size}))(t); len(page) > 0; page = Must(search(pdp.Page{After: got[len(got)-1], Limit: size}))(t) {
					got = append(got, page...)
				}
				results += len(got)
				Equal(t, got, slices.DeleteFunc(slices.Clone(all), func(candidate string) bool {
					tried := r
					vary(&tried, candidate)
					want, _ := w.decide(tried)
					return want.Outcome != pdp.Permit
				}))
			}
			ofType := slices.DeleteFunc(slices.Clone(entities), func(e string) bool { return !strings.HasPrefix(e, typ) })
			check(ofType, func(r *pdp.Request, e string) { r.Subject = e }, func(p pdp.Page) ([]string, error) { return s.SearchSubjects(t.Context(), r, typ, p) })
			check(ofType, func(r *pdp.Request, e string) { r.Object = e }, func(p pdp.Page) ([]string, error) { return s.SearchObjects(t.Context(), r, typ, p) })
			check(actions, func(r *pdp.Request, a string) { r.Action = a }, func(p pdp.Page) ([]string, error) { return s.SearchActions(t.Context(), r, actions, p) })
			_, w = w.decide(r)
			Must(s.Decide(t.Context(), r))(t)
		}
		Equal(t, s.history(t), w.history())
	})
	if !t.Failed() && results < 2000 {
		t.Fatalf("only %d results in all", results)
	}
}

// Proposition 1, for the declared constraint and for the paper's generated rules.
func TestPropositionSeparationOfDuty(t *testing.T) {
	seeds(t, 40, func(t *testing.T, g generator, _ int) {
		given := g.edges(30)
		declared, written := allowing("q"), allowing("q")
		declared.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: actions}}
		for _, action := range actions {
			written.Principals = append(written.Principals, pdp.PrincipalRule{Name: action, Match: []pdp.Condition{{Path: "allowed(" + action + ")"}}})
			others := slices.DeleteFunc(slices.Clone(actions), func(other string) bool { return other == action })
			written.Rules = append(written.Rules, pdp.Rule{Principal: action, Object: "*", Actions: others, Effect: "deny"})
		}
		a, b := start(t, randomModel, declared, caches[2], given...), start(t, randomModel, written, caches[2], given...)
		done := map[[2]string]string{}
		for range 100 {
			subject, object, action := g.pick(entities...), g.pick(entities...), g.pick(actions...)
			earlier, acted := done[[2]string{subject, object}]
			want := slices.Contains(given, edge(subject+" q "+object)) && (!acted || earlier == action)
			for _, s := range []system{a, b} {
				Equal(t, s.ask(t, subject+" "+action+" "+object).Outcome == pdp.Permit, want)
			}
			if want {
				done[[2]string{subject, object}] = action
			}
		}
		Equal(t, a.history(t), b.history(t))
	})
}

var wallModel = pip.Model{Types: []string{"user", "company", "class", "file"}, Labels: map[string][]string{
	"w": {"user -> company"}, "d": {"file -> company"}, "m": {"company -> class"},
}}

// Proposition 2. With the paper's rule written out, that rule denies before the constraint is asked.
func TestPropositionChineseWall(t *testing.T) {
	seeds(t, 40, func(t *testing.T, g generator, _ int) {
		var given []pip.Relationship
		classOf, ownerOf := make([]int, 6), make([]int, 12)
		for company := range classOf {
			classOf[company] = g.IntN(3)
			given = append(given, edge(fmt.Sprintf("company:%d m class:%d", company, classOf[company])))
			for range 4 {
				given = append(given, edge(fmt.Sprintf("user:%d w company:%d", g.IntN(3), company)))
			}
		}
		for file := range ownerOf {
			ownerOf[file] = g.IntN(len(classOf))
			given = append(given, edge(fmt.Sprintf("file:%d d company:%d", file, ownerOf[file])))
		}
		declared, written := allowing("w ; ^d"), allowing("w ; ^d")
		declared.ChineseWalls = []pdp.ChineseWall{{Name: "cw", Owner: "d", Class: "m"}}
		written.ChineseWalls = declared.ChineseWalls
		written.Principals = append(written.Principals, pdp.PrincipalRule{Name: "walled", Match: []pdp.Condition{{Path: "blocked(cw) ; ^d"}}})
		written.Rules = append(written.Rules, pdp.Rule{Principal: "walled", Object: "*", Actions: []string{"*"}, Effect: "deny"})
		a, b := start(t, wallModel, declared, caches[2], given...), start(t, wallModel, written, caches[2], given...)

		interests := make([][]int, 3)
		for range 60 {
			user, file := g.IntN(3), g.IntN(len(ownerOf))
			owner, words := ownerOf[file], fmt.Sprintf("user:%d read file:%d", user, file)
			conflict := slices.ContainsFunc(interests[user], func(other int) bool { return other != owner && classOf[other] == classOf[owner] })
			want := slices.Contains(given, edge(fmt.Sprintf("user:%d w company:%d", user, owner))) && !conflict
			byRule := b.ask(t, words)
			Equal(t, [3]bool{a.ask(t, words).Outcome == pdp.Permit, byRule.Outcome == pdp.Permit, byRule.DecidedBy == "rules[1]"}, [3]bool{want, want, conflict})
			if want {
				interests[user] = append(interests[user], owner)
			}
		}
		Equal(t, a.history(t), b.history(t))
	})
}
