package pdp_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
)

// These laws compare the engine with itself, so they also catch a mistake that the reference evaluator shares.

var lawEnds = append(universe[:], "a:new", "b:new")

// adopt puts the twin's spec in force, after a change to it.
func (w *twin) adopt() {
	w.policy = Must(pdp.Compile(termModel, w.world.spec))(w.t)
	w.setFiles(w.filed)
}

func (w *twin) dryRun(subject, object string) answer {
	d, err := w.Decide(w.t.Context(), pdp.Request{Subject: subject, Action: "x", Object: object, DryRun: true})
	if !errors.Is(err, pdp.ErrUnknown) {
		OK(w.t, err)
	}
	return answerOf(d)
}

// eachCondition visits those of the principals.
func eachCondition(spec pdp.Spec, visit func(*pdp.Condition)) {
	for _, rule := range spec.Principals {
		for _, list := range [][]pdp.Condition{rule.Match, rule.Unless} {
			for i := range list {
				visit(&list[i])
			}
		}
	}
}

// checkRewrite checks that random policies give the same answers after a rewrite.
func checkRewrite(t *testing.T, rewrite func(g generator, spec pdp.Spec)) {
	permits := 0
	seeds(t, 200, func(t *testing.T, g generator, _ int) {
		w := newTwin(t, g, pdp.CacheOptions{})
		pairs := func(visit func(subject, object string)) {
			for i := range len(lawEnds) * len(lawEnds) {
				visit(lawEnds[i/len(lawEnds)], lawEnds[i%len(lawEnds)])
			}
		}
		original, before := fmt.Sprintf("%+v", w.world.spec), map[[2]string]answer{}
		pairs(func(subject, object string) { before[[2]string{subject, object}] = w.dryRun(subject, object) })
		rewrite(g, w.world.spec)
		w.adopt()
		pairs(func(subject, object string) {
			got, want := w.dryRun(subject, object), before[[2]string{subject, object}]
			if got != want {
				t.Fatalf("%s on %s was %v, and is %v\nbefore: %s\nafter: %+v\n%+v",
					subject, object, want, got, original, w.world.spec, w.filed)
			}
			if got.Outcome == pdp.Permit {
				permits++
			}
		})
	})
	if !t.Failed() && permits < 1000 {
		t.Fatalf("only %d permits", permits)
	}
}

func TestLawNamingAPartOfAPathChangesNothing(t *testing.T) {
	checkRewrite(t, func(g generator, spec pdp.Spec) {
		chosen := map[string]bool{} // by text, so that equal parts are named alike
		n := newNamer(spec.Paths, func(part *path) bool {
			if _, known := chosen[part.String()]; !known {
				chosen[part.String()] = g.IntN(3) == 0
			}
			return chosen[part.String()]
		})
		for _, name := range slices.Sorted(maps.Keys(spec.Paths)) {
			spec.Paths[name] = n.rewrite(g.trees[spec.Paths[name]]).String()
		}
		eachCondition(spec, func(c *pdp.Condition) { c.Path = n.rewrite(g.trees[c.Path]).String() })
	})
}

func TestLawReversingAPathSwapsItsEnds(t *testing.T) {
	checkRewrite(t, func(_ generator, spec pdp.Spec) {
		eachCondition(spec, func(c *pdp.Condition) {
			if c.To != "any" {
				*c = pdp.Condition{Path: "^(" + c.Path + ")", From: cmp.Or(c.To, "object"), To: cmp.Or(c.From, "subject")}
			}
		})
	})
}

// newPureWildcardTwin has a:* only as a wildcard: in no edge of its own, and not in the policy.
func newPureWildcardTwin(t *testing.T, g generator) *twin {
	w := newTwin(t, g, pdp.CacheOptions{})
	w.filed = slices.DeleteFunc(w.filed, func(c held) bool { return c.To == "a:*" })
	for i, c := range w.filed {
		if c.From == "a:*" {
			w.filed[i].Label = wild
		}
	}
	eachCondition(w.world.spec, func(c *pdp.Condition) {
		c.From, c.To = strings.Replace(c.From, "*", "1", 1), strings.Replace(c.To, "*", "1", 1)
	})
	w.world.spec.ChineseWalls = nil // a wall lists owners by name
	w.adopt()
	return w
}

func asUnknown(entity string) string { return strings.Replace(entity, "*", "other", 1) }

// Searches and listings show a:* in place of the entities that are not known, and rest on this law.
func TestLawAWildcardIsDecidedAsAnUnknownEntityIs(t *testing.T) {
	permits := 0
	seeds(t, 400, func(t *testing.T, g generator, _ int) {
		w := newPureWildcardTwin(t, g)
		for _, end := range lawEnds {
			for _, pair := range [][2]string{{"a:*", end}, {end, "a:*"}} {
				got, want := w.dryRun(pair[0], pair[1]), w.dryRun(asUnknown(pair[0]), asUnknown(pair[1]))
				if got != want {
					t.Fatalf("%v is %v, but %v for an unknown entity\n%+v\n%+v", pair, got, want, w.world.spec, w.filed)
				}
				if got.Outcome == pdp.Permit {
					permits++
				}
			}
		}
	})
	if !t.Failed() && permits < 300 {
		t.Fatalf("only %d permits", permits)
	}
}

func TestLawSearchesAgreeWithDecisionsOnUnknownEntities(t *testing.T) {
	wildcards := 0
	seeds(t, 300, func(t *testing.T, g generator, _ int) {
		w := newPureWildcardTwin(t, g)
		check := func(got []string, err error, decide func(candidate string) answer) {
			var want []string
			inDoubt := false
			for _, candidate := range []string{"a:*", "a:1", "a:2"} {
				outcome := decide(asUnknown(candidate)).Outcome
				inDoubt = inDoubt || outcome == pdp.Indeterminate
				if outcome == pdp.Permit {
					want = append(want, candidate)
				}
			}
			if !inDoubt || !errors.Is(err, pdp.ErrUnknown) {
				OK(t, err)
				Equal(t, got, want)
			}
			if slices.Contains(got, "a:*") {
				wildcards++
			}
		}
		for _, given := range []string{"a:1", "a:new", "b:1", "b:2", "b:new"} {
			r, page := pdp.Request{Subject: given, Action: "x", Object: given}, pdp.Page{Limit: len(universe)}
			subjects, err := w.SearchSubjects(t.Context(), r, "a", page)
			check(subjects, err, func(subject string) answer { return w.dryRun(subject, given) })
			objects, err := w.SearchObjects(t.Context(), r, "a", page)
			check(objects, err, func(object string) answer { return w.dryRun(given, object) })
		}
	})
	if !t.Failed() && wildcards < 100 {
		t.Fatalf("only %d searches found the wildcard", wildcards)
	}
}
