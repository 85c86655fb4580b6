package pdp_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"weak"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/review"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// list returns each grant as "SUBJECT ACTION OBJECT", with its doubt, and checks their order.
func (s system) list(t *testing.T, listing review.Listing) (map[string]*review.Doubt, error) {
	lister := Must(review.NewLister(t.Context(), Must(s.graph.System().View())(t), listing))(t)
	defer lister.Close()
	all, last := map[string]*review.Doubt{}, ""
	for _, subject := range lister.Subjects() {
		OK(t, lister.Turn(subject))
		for _, action := range listing.Actions {
			grants, err := lister.Grants(action)
			if err != nil {
				return nil, err
			}
			for _, g := range grants {
				words := subject + " " + action + " " + g.Object
				Equal(t, words > last, true)
				all[words], last = g.Doubt, words
			}
		}
	}
	return all, nil
}

func (g generator) listing() review.Listing {
	end := func() string { return g.pick("", "", "", "a:*", "b:*", g.pick(entities[:4]...)) }
	return review.Listing{Subject: end(), Object: end(), Actions: actions}
}

// eachTriple visits the dry runs that a listing covers.
func eachTriple(listing review.Listing, known []string, visit func(words string, r pdp.Request)) {
	among := func(pattern string) []string {
		prefix, isType := strings.CutSuffix(pattern, "*")
		if !isType && pattern != "" {
			return []string{pattern}
		}
		return slices.DeleteFunc(slices.Clone(known), func(e string) bool { return !strings.HasPrefix(e, prefix) })
	}
	for _, subject := range among(listing.Subject) {
		for _, action := range listing.Actions {
			for _, object := range among(listing.Object) {
				r := pdp.Request{Subject: subject, Action: action, Object: object, DryRun: true, PostCheck: listing.PostCheck}
				visit(subject+" "+action+" "+object, r)
			}
		}
	}
}

// startRich gives a policy in the whole language a duty too, and some history.
func startRich(t *testing.T, g generator) *twin {
	w := newTwin(t, g, pdp.CacheOptions{})
	w.world.spec.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: g.pick("*", "b:*"), Actions: actions[:2]}}[:g.IntN(2)]
	w.policy = Must(pdp.Compile(termModel, w.world.spec))(t)
	w.setFiles(w.filed)
	for range 6 {
		_, _ = w.Decide(t.Context(), g.termRequest()) // one that is in doubt only records nothing
	}
	return w
}

func TestAListingIsWhatDryRunsPermitInTheWholeLanguage(t *testing.T) {
	sure, unsure := 0, 0
	seeds(t, 500, func(t *testing.T, g generator, _ int) {
		w, listing := startRich(t, g), g.listing()
		listed := Must(w.list(t, listing))(t)
		eachTriple(listing, universe[:], func(words string, r pdp.Request) {
			doubt, isListed := listed[words]
			delete(listed, words)
			d, err := w.Decide(t.Context(), r)
			if (d.Outcome == pdp.Permit) != (isListed && doubt == nil) || doubt != nil && (!errors.Is(err, pdp.ErrUnknown) || doubt.On == "") {
				t.Fatalf("%s is %v, %v; listed %v, %+v\n%+v", words, d.Outcome, err, isListed, doubt, w.world.spec)
			}
			if doubt != nil {
				unsure++
			} else if isListed {
				sure++
			}
			for i := 0; i < 4 && !isListed && err != nil; i++ {
				r.Params = map[string]any{"x": 5 * (i % 2), "limit": 9 * (i / 2)}
				if d, _ := w.Decide(t.Context(), r); d.Outcome == pdp.Permit {
					t.Fatalf("%s is permitted with %v, and not listed\n%+v", words, r.Params, w.world.spec)
				}
			}
		})
		Equal(t, listed, nil)
	})
	if !t.Failed() && (sure < 2000 || unsure < 500) {
		t.Fatalf("the random cases are lopsided: %d sure, %d in doubt", sure, unsure)
	}
}

// startPlain has a policy that reads history, names entities, and has duties and walls.
func startPlain(t *testing.T, g generator, spec pdp.Spec) (s system, known []string) {
	s = start(t, randomModel, spec, pdp.CacheOptions{}, g.edges(6+g.IntN(20))...)
	view := Must(s.graph.System().View())(t)
	text := fmt.Sprint(spec)
	for _, e := range entities {
		if view.Related(e) || strings.Contains(text, e) {
			known = append(known, e)
		}
	}
	return s, known
}

func TestAListingHeedsHistoryConstraintsAndThePostCheck(t *testing.T) {
	grants, spent := 0, 0
	seeds(t, 500, func(t *testing.T, g generator, seed int) {
		spec := g.spec()
		if seed%5 == 0 {
			spec.WorkBudget = 2 + g.IntN(30)
		}
		s, known := startPlain(t, g, spec)
		for range 12 {
			_, _ = s.Decide(t.Context(), pdp.Request{Subject: g.pick(known...), Action: g.pick(actions...), Object: g.pick(known...)}) // the budget may be spent
		}
		listing := g.listing()
		if seed%3 == 0 {
			listing.PostCheck = func(_ context.Context, _, object, _ string, principals []string) (bool, error) {
				return passes(object, principals), nil
			}
		}
		listed, err := s.list(t, listing)
		if errors.Is(err, pdp.ErrBudget) {
			spent++
			return
		}
		OK(t, err)
		want := map[string]*review.Doubt{}
		eachTriple(listing, known, func(words string, r pdp.Request) {
			if d, _ := s.Decide(t.Context(), r); d.Outcome == pdp.Permit {
				want[words] = nil
			}
		})
		grants += len(want)
		Equal(t, listed, want)
	})
	if !t.Failed() && (grants < 3000 || spent < 10) {
		t.Fatalf("the random cases are lopsided: %d grants, %d spent budgets", grants, spent)
	}
}

func TestAListingMarksWhatATokenCouldChange(t *testing.T) {
	marked := 0
	seeds(t, 300, func(t *testing.T, g generator, _ int) {
		w, listing := startRich(t, g), g.listing()
		if len(w.world.spec.ChineseWalls) > 0 {
			return // a wall's paths start at the object, and the listing does not let a token's edges lead them on
		}
		listing.Tokens = []review.TokenEdges{{From: "a", Label: "q", To: "b"}}
		listed := Must(w.list(t, listing))(t)
		eachTriple(listing, universe[:], func(words string, r pdp.Request) {
			doubt, isListed := listed[words]
			if doubt != nil && strings.Contains(doubt.On, "the token") {
				marked++
			}
			for i := 0; i < 3 && doubt == nil; i++ {
				if d, err := w.Decide(t.Context(), r); (d.Outcome == pdp.Permit) != isListed {
					t.Fatalf("%s with %v is %v, %v; listed %v\n%+v", words, r.Relationships, d.Outcome, err, isListed, w.world.spec)
				}
				if strings.HasPrefix(r.Subject, "a:") {
					r.Relationships = append(r.Relationships, pip.Relationship{From: r.Subject, Label: "q", To: g.pick("b:1", "b:2", "b:new")})
				}
			}
		})
	})
	if !t.Failed() && marked < 200 {
		t.Fatalf("only %d grants depend on a token", marked)
	}
}

func TestAReplayAnswersAsTheEngineDid(t *testing.T) {
	permits := 0
	seeds(t, 300, func(t *testing.T, g generator, _ int) {
		s, _ := startPlain(t, g, g.spec())
		replayer := review.NewReplayer(Must(s.graph.System().View())(t), review.Unknowns{})
		for range 40 {
			r := review.PastRequest{At: epoch, Subject: g.pick(entities[:4]...), DryRun: g.IntN(8) == 0}
			var checks []pdp.Request
			for range 1 + g.IntN(5)/3 {
				c := review.Check{Object: g.pick(entities[2:]...), Action: g.pick(actions...)}
				r.Checks, checks = append(r.Checks, c), append(checks, pdp.Request{Subject: r.Subject, Object: c.Object, Action: c.Action, DryRun: r.DryRun})
			}
			decisions := Must(s.DecideWith(t.Context(), checks, eval.Options{}))(t)
			last := decisions[len(decisions)-1]
			want := review.Answer{Outcome: eval.Outcome(last.Outcome), DecidedBy: last.DecidedBy}
			Equal(t, Must(replayer.Replay(t.Context(), r))(t), want)
			if last.Outcome == pdp.Permit {
				permits++
			}
		}
	})
	if !t.Failed() && permits < 1000 {
		t.Fatalf("only %d permits", permits)
	}
}

func TestAPageMissesNothingThatChangedSinceTheLast(t *testing.T) {
	seeds(t, 300, func(t *testing.T, g generator, _ int) {
		w := newTwin(t, g, pdp.CacheOptions{})
		r, typ := pdp.Request{Subject: g.entity(), Action: "x", Params: map[string]any{"x": 1, "limit": 2}}, g.pick("a", "b")
		for range 12 {
			page := pdp.Page{After: g.pick("", typ+":*", typ+":1"), Limit: 1 + g.IntN(2)}
			got, err := w.SearchObjects(t.Context(), r, typ, page)
			var want []string
			for _, object := range slices.Sorted(slices.Values(universe[:])) {
				d, _ := w.Decide(t.Context(), pdp.Request{Subject: r.Subject, Action: "x", Object: object, Params: r.Params, DryRun: true})
				if d.Outcome == pdp.Permit && object[:1] == typ && object > page.After && len(want) < page.Limit {
					want = append(want, object)
				}
			}
			if !errors.Is(err, pdp.ErrUnknown) {
				OK(t, err)
				Equal(t, got, want)
			}
			if g.IntN(2) == 0 {
				w.write(g)
			} else {
				w.setClock(g.instant())
			}
		}
	})
}

func TestALaterPageDoesNotWalkAgain(t *testing.T) {
	var given []pip.Relationship
	for i := range 5000 {
		given = append(given, edge(fmt.Sprintf("a:1 q b:%04d", i)))
	}
	s := start(t, randomModel, allowing("q"), pdp.CacheOptions{}, given...)
	// A walk looks at its context every thousand steps, and so does each decision.
	looks := func(after string) int {
		ctx := &countingContext{Context: t.Context()}
		Equal(t, len(Must(s.SearchObjects(ctx, request("a:1 x -"), "b", pdp.Page{After: after, Limit: 1}))(t)), 1)
		return ctx.looks
	}
	first := looks("")
	Must(s.graph.Write(t.Context(), edges("a:2 r a:3"), nil))(t)
	Equal(t, looks("b:0000") <= first-4, true)
	Must(s.graph.Write(t.Context(), edges("a:1 q b:new"), nil))(t)
	Equal(t, looks("b:4999"), first)
}

func TestAReloadFreesThePolicyOfAnUnfinishedSearch(t *testing.T) {
	s := start(t, randomModel, allowing("q"), pdp.CacheOptions{}, edges("a:1 q b:1", "a:1 q b:2")...)
	reload := func() weak.Pointer[pdp.Policy] {
		policy := Must(pdp.Compile(randomModel, allowing("q")))(t)
		OK(t, s.Reload(t.Context(), policy, nil))
		return weak.Make(policy)
	}
	old := reload()
	Must(s.SearchObjects(t.Context(), request("a:1 x -"), "b", pdp.Page{Limit: 1}))(t)
	reload()
	runtime.GC()
	Equal(t, old.Value(), nil)
}

type countingContext struct {
	context.Context
	looks int
}

func (c *countingContext) Err() error {
	c.looks++
	return c.Context.Err()
}
