package pdp_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// A twin is the real thing and the reference, kept in the same state.
type twin struct {
	system
	t      *testing.T
	world  world // its edges are the walls' history
	policy *pdp.Policy
	filed  []held
	stored []held
	now    time.Time
}

func newTwin(t *testing.T, g generator, cache pdp.CacheOptions) *twin {
	w := &twin{t: t, world: world{g.richSpec(), g.trees, edgeSet{}}}
	// Each entity is known, by a label that no path follows.
	var known []pip.Relationship
	for _, e := range universe {
		known = append(known, edge(e+" is "+e))
	}
	w.system = start(t, termModel, w.world.spec, cache, known...)
	w.policy = Must(pdp.Compile(termModel, w.world.spec))(t)
	w.setClock(g.instant())
	w.setFiles(g.fileCopies(nil, 8+g.IntN(30)))
	return w
}

func (w *twin) setClock(now time.Time) {
	w.now = now
	Must(w.graph.System().View())(w.t).Clock.Set(now)
}

func (w *twin) setFiles(copies []held) {
	d := graph.NewDraft(&graph.Setup{Model: Must(termModel.Compile())(w.t)})
	for i, c := range copies {
		file := Must(d.Holder(graph.FileHolder, []string{"one", "two"}[i%2]))(w.t)
		terms := Must(store.PackTerms(c.Expires, false, c.Condition, c.Params))(w.t)
		OK(w.t, d.AddCopy(c.From, Must(d.Labels.Key(c.Label))(w.t), c.To, graph.Copy{Holder: file, Terms: terms, Unknown: c.unknown}))
	}
	w.filed = copies
	OK(w.t, w.Reload(w.t.Context(), w.policy, nil))
	system := w.graph.System()
	OK(w.t, system.Reconfigure(w.t.Context(), *system.Latest().Setup, &d.View))
}

// change does one of the things that can outdate a caching edge.
func (w *twin) change(g generator) {
	switch g.IntN(5) {
	case 0:
		w.setClock(g.instant())
	case 1:
		w.setFiles(g.fileCopies(w.filed, 1))
	case 2:
		if at := g.IntN(len(w.filed) + 1); at < len(w.filed) {
			w.setFiles(slices.Delete(slices.Clone(w.filed), at, at+1))
		}
	default:
		w.write(g)
	}
}

func (w *twin) write(g generator) {
	e := g.termEdges(1)[0]
	if len(w.stored) > 0 && g.IntN(2) == 0 {
		e.Relationship = w.stored[g.IntN(len(w.stored))].Relationship
	}
	w.stored = slices.DeleteFunc(w.stored, func(c held) bool {
		return c.Relationship == e.Relationship || c.Label == symmetric && c.Relationship == pip.Relationship{From: e.To, Label: e.Label, To: e.From}
	})
	if g.IntN(3) > 0 {
		w.stored = append(w.stored, held{Edge: e})
		Must(w.graph.WriteEdges(w.t.Context(), []pip.Addition{{Edge: e, ClearExpires: true, ClearCondition: true, ClearParams: true}}, nil))(w.t)
		return
	}
	// A file's copy would refuse the removal, even one that the store has too.
	w.setFiles(slices.DeleteFunc(slices.Clone(w.filed), func(c held) bool {
		return c.Label == e.Label && (c.From == e.From && c.To == e.To || c.From == e.To && c.To == e.From)
	}))
	Must(w.graph.Write(w.t.Context(), nil, []pip.Relationship{e.Relationship}))(w.t)
}

func (w *twin) scene(r pdp.Request, contextual bool) scene {
	s := scene{copies: slices.Concat(w.filed, w.stored), now: w.now}
	if contextual {
		s.params = r.Params
	}
	for _, e := range r.Relationships {
		s.copies = append(s.copies, held{Edge: pip.Edge{Relationship: e}})
	}
	for i := 0; contextual && i < len(r.Contextual); i++ {
		s.copies = append(s.copies, held{Edge: r.Contextual[i]})
	}
	s.solve(w.world)
	return s
}

// expect returns the answer and the history of a permit. If a wall is in doubt, a denial is right too.
func (w *twin) expect(r pdp.Request) (want answer, orDeny bool, history []pip.Relationship) {
	if want = w.scene(r, true).answer(w.world, r); want.Outcome != pdp.Permit || len(w.world.spec.ChineseWalls) == 0 {
		return want, false, nil
	}
	owners, competitors, known := w.scene(r, false).wall(w.world, r.Object)
	if !known {
		return answer{}, true, nil
	}
	for i, ends := range [][]string{owners, competitors} {
		labels := []string{"interested(w)", "blocked(w)"}
		for _, end := range ends {
			if w.world.edges[pip.Relationship{From: r.Subject, Label: labels[1-i], To: end}] {
				return answer{pdp.Deny, want.Principals}, false, nil
			}
			history = append(history, pip.Relationship{From: r.Subject, Label: labels[i], To: end})
		}
	}
	return want, false, history
}

func (w *twin) check(r pdp.Request, got pdp.Decision, err error) []pip.Relationship {
	w.t.Helper()
	want, orDeny, history := w.expect(r)
	if err != nil && !errors.Is(err, pdp.ErrUnknown) || answerOf(got) != want && (!orDeny || got.Outcome != pdp.Deny) {
		w.t.Fatalf("%+v gave %+v, %v; want %+v\npolicy: %+v\nat %v: %+v", r, got, err, want, w.world.spec, w.now, w.scene(r, false).copies)
	}
	return history
}

func TestTheWholeLanguageAgreesWithTheReference(t *testing.T) {
	outcomes, hits := map[pdp.Outcome]int{}, 0
	seeds(t, 400, func(t *testing.T, g generator, seed int) {
		w := newTwin(t, g, caches[[]int{0, 2, 2, 2, 1}[seed%5]])
		for range 100 {
			if g.IntN(6) == 0 {
				w.change(g)
			}
			r := g.termRequest()
			// The reference's walls know only the universe.
			if g.IntN(6) == 0 && len(w.world.spec.ChineseWalls) == 0 {
				r.Subject, r.Object = g.pick(r.Subject, "a:new"), g.pick(r.Object, "a:new", "a:other")
			}
			got, err := w.Decide(t.Context(), r)
			w.world = w.world.with(w.check(r, got, err), nil)
			if outcomes[got.Outcome]++; got.CacheHit {
				hits++
			}
		}
	})
	if !t.Failed() && min(outcomes[pdp.Permit], outcomes[pdp.Deny], outcomes[pdp.NotApplicable], outcomes[pdp.Indeterminate], hits) < 1000 {
		t.Fatalf("the random cases are lopsided: %v, %d cache hits", outcomes, hits)
	}
}

func TestExplainShowsRealWalksInTheWholeLanguage(t *testing.T) {
	steps, standIns := 0, strings.NewReplacer("(unknown 1)", "new", "(unknown 2)", "other", "(unknown 3)", "third")
	seeds(t, 150, func(t *testing.T, g generator, _ int) {
		w := newTwin(t, g, pdp.CacheOptions{})
		for range 15 {
			r := g.termRequest()
			x, err := w.Explain(t.Context(), r)
			w.check(r, x.Decision, err)
			s := w.scene(r, true)
			var follow func(walk pdp.Walk) (end string)
			follow = func(walk pdp.Walk) string {
				at := walk.Start
				for _, step := range walk.Steps {
					from, to := at, step.To
					if step.Reversed {
						from, to = to, from
					}
					if step.Wildcard != "" {
						Equal(t, []string{step.Label, step.Wildcard, from[:2]}, []string{wild, "a:*", "a:"})
						from = step.Wildcard
					}
					_, holds := s.edges(step.Label)
					Equal(t, holds[slices.Index(universe[:], from)][slices.Index(universe[:], to)], yes)
					at, steps = step.To, steps+1
				}
				for _, also := range walk.Also {
					follow(also)
				}
				return at
			}
			for _, match := range x.Matches {
				for i, walk := range match.Walks {
					c := w.world.spec.Principals[match.Rule].Match[i]
					c.To = standIns.Replace(follow(walk))
					Equal(t, s.condition(w.world, r, c), yes)
				}
			}
		}
	})
	if !t.Failed() && steps < 500 {
		t.Fatalf("only %d steps in all", steps)
	}
}

func TestSearchesInTheWholeLanguageAreWhatDryRunsPermit(t *testing.T) {
	results := 0
	seeds(t, 200, func(t *testing.T, g generator, seed int) {
		w := newTwin(t, g, caches[seed%3])
		for range 8 {
			r, typ, page := g.termRequest(), g.pick("a", "b"), pdp.Page{Limit: len(universe)}
			check := func(all []string, vary func(*pdp.Request, string)) func([]string, error) {
				return func(got []string, err error) {
					var want []string
					doubtful := false
					for _, candidate := range slices.Sorted(slices.Values(all)) {
						tried := r
						vary(&tried, candidate)
						answer, _, _ := w.expect(tried)
						if doubtful = doubtful || answer.Outcome == pdp.Indeterminate; answer.Outcome == pdp.Permit {
							want = append(want, candidate)
						}
					}
					if results += len(got); !doubtful || !errors.Is(err, pdp.ErrUnknown) {
						OK(t, err)
						Equal(t, got, want)
					}
				}
			}
			ofType := slices.DeleteFunc(slices.Clone(universe[:]), func(e string) bool { return !strings.HasPrefix(e, typ) })
			check(ofType, func(r *pdp.Request, e string) { r.Subject = e })(w.SearchSubjects(t.Context(), r, typ, page))
			check(ofType, func(r *pdp.Request, e string) { r.Object = e })(w.SearchObjects(t.Context(), r, typ, page))
			check(actions[:2], func(r *pdp.Request, a string) { r.Action = a })(w.SearchActions(t.Context(), r, actions[:2], page))
			w.change(g)
		}
	})
	if !t.Failed() && results < 1000 {
		t.Fatalf("only %d results in all", results)
	}
}
