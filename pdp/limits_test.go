package pdp

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/eval/explain"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pip"
)

var folders = pip.Model{Types: []string{"user", "doc"}, Labels: map[string][]string{"in": {"doc -> doc"}, "near": {"doc -> doc"}}}

func matching(path string) Spec {
	return Spec{
		Principals: []PrincipalRule{{Name: "p", Match: []Condition{{Path: path}}}},
		Rules:      []Rule{{Principal: "p", Object: "*", Actions: []string{"read"}, Effect: "allow"}},
	}
}

func TestPathsPastALimitAreRefused(t *testing.T) {
	many := matching("in")
	many.Paths = map[string]string{}
	for i := range maxNamedPaths + 1 {
		many.Paths[fmt.Sprint("p", i)] = "in"
	}
	for want, spec := range map[string]Spec{
		"8193 named paths; the limit is 8192": many,
		"the path is too large":               matching(strings.Repeat("in;", 5000) + "in"),
	} {
		_, err := Compile(folders, spec)
		Fails(t, err, want)
	}
}

func TestOnlyTheFirstMisspeltLabelsGetASuggestion(t *testing.T) {
	spec := matching("in")
	for range 150 {
		spec.Principals[0].Match = append(spec.Principals[0].Match, Condition{Path: "in-near"})
	}
	_, err := Compile(folders, spec)
	Fails(t, err, "to subtract")
	Equal(t, strings.Count(err.Error(), "to subtract") <= 101, true)
}

func TestAPolicyIsRefusedByAGraphWithNoRoomForItsLabels(t *testing.T) {
	e := openEngine(t)
	labels := e.system.Labels()
	var full error
	for i := 0; full == nil; i++ {
		_, full = labels.Key(fmt.Sprint("label", i))
	}
	for _, path := range []string{"near", "in - near"} {
		policy := Must(Compile(folders, matching(path)))(t)
		Fails(t, e.Reload(t.Context(), policy, nil), "labels in memory")
		_, err := policy.SetupFor(labels)
		Fails(t, err, "labels in memory")
	}
	decision := Must(e.Decide(t.Context(), Request{Subject: "user:ana", Action: "read", Object: "doc:1", DryRun: true}))(t)
	Equal(t, decision.Principals, []string{"anyone"})
}

func TestAPolicyThatWasNeverCompiledIsRefused(t *testing.T) {
	Fails(t, openEngine(t).Reload(t.Context(), &Policy{}, nil), "JSON")
}

func TestTheOldestPagedSearchIsForgotten(t *testing.T) {
	var p paging
	for i := range maxPaged + 1 {
		p.keep(&paged{candidates: []string{fmt.Sprint(i)}})
	}
	Equal(t, len(p.searches), maxPaged)
	Equal(t, p.searches[0].candidates, []string{"1"})
}

func TestAGuessDoesNotDisplaceAnEdgeInUse(t *testing.T) {
	var s cacheShard
	s.init(1, 0)
	used := &cachingEdge{}
	s.add(1, used)
	s.addSpare(2, &cachingEdge{})
	Equal(t, [2]bool{s.find(1, peekCache) == used, s.find(2, peekCache) == nil}, [2]bool{true, true})
}

func TestPopularObjectsAreBoundedAndFade(t *testing.T) {
	p := preemptor{options: Preempt{PopularObjects: 1}, objects: newList[string, *int](nil)}
	*touch(p.objects, "doc:oldest", 2) = 4 * maxRequestCount
	*touch(p.objects, "doc:popular", 2) = 2 * maxRequestCount
	*touch(p.objects, "doc:rare", 2) = 6
	p.rank()
	Equal(t, p.targets, []string{"doc:popular"})
	Equal(t, p.objects.Values(), []*int{new(maxRequestCount), new(3)})
}

var errNoView = errors.New("there is no view")

type noView struct{ graph.System }

func (noView) View() (*graph.View, error) { return nil, errNoView }

func TestWithoutAViewNothingIsGuessedOrExplained(t *testing.T) {
	e, request := openEngine(t), eval.Request{Subject: "user:ana", Action: "read", Object: "doc:1"}
	working := e.system
	e.system = noView{working}
	e.guess(t.Context(), request)
	x, err := explain.Request(t.Context(), e.system, request, explain.Full)
	Is(t, err, errNoView)
	Equal(t, x.Outcome, eval.Indeterminate)
	_, err = explain.Standings(t.Context(), e.system, "doc:1")
	Is(t, err, errNoView)
	e.system = working
	Equal(t, e.CacheStats().Edges, 0)
}

// engineOver has doc:1 in doc:2, which is in doc:3.
func engineOver(t *testing.T, spec Spec) *Engine {
	g := Must(pip.Open(t.Context(), folders, pip.Options{Logger: Quiet}))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	e := Must(New(t.Context(), g, Must(Compile(folders, spec))(t), CacheOptions{}))(t)
	t.Cleanup(e.Close)
	add := []pip.Relationship{{From: "doc:1", Label: "in", To: "doc:2"}, {From: "doc:2", Label: "in", To: "doc:3"}}
	Must(g.Write(t.Context(), add, nil))(t)
	return e
}

func TestAStandingPastTheBudgetIsAnError(t *testing.T) {
	e := engineOver(t, Spec{WorkBudget: 1, ChineseWalls: []ChineseWall{{Name: "w", Owner: "in+", Class: "in"}}})
	_, err := explain.Standings(t.Context(), e.system, "doc:1")
	Fails(t, err, "budget")
}

// A lateCancel is cancelled once it has been looked at some number of times.
type lateCancel struct {
	context.Context
	looks int
}

func (c *lateCancel) Err() error {
	c.looks--
	if c.looks < 0 {
		return context.Canceled
	}
	return nil
}

func TestACancelledExplanationHasTheRightOutcomeOrNone(t *testing.T) {
	e := engineOver(t, matching("in+ & (in ; in)"))
	for object, want := range map[string]eval.Outcome{"doc:3": eval.Permit, "doc:2": eval.NotApplicable} {
		request := eval.Request{Subject: "doc:1", Action: "read", Object: object}
		for looks := range 20 {
			x, err := explain.Request(&lateCancel{t.Context(), looks}, e.system, request, explain.Full)
			if err == nil || looks == 19 {
				Equal(t, x.Outcome, want)
				continue
			}
			Is(t, err, context.Canceled)
			Equal(t, x.Outcome, eval.Indeterminate)
		}
	}
}

func TestAnExplanationOfAnUnconditionalBarAndALongName(t *testing.T) {
	spec := matching("always")
	spec.Principals[0].Unless = []Condition{{Path: "always"}}
	long := "doc:" + strings.Repeat("1", 200)
	request := eval.Request{Subject: "doc:1", Action: "read", Object: long}
	x := Must(explain.Request(t.Context(), engineOver(t, spec).system, request, explain.Full))(t)
	want := explain.Miss{Principal: "p", Kind: explain.MissedUnless, Path: "always", Reason: "it is barred by unless: always"}
	Equal(t, x.Missed, []explain.Miss{want})
	Equal(t, x.Unknown, []explain.UnknownEntity{{Entity: long}})
}
