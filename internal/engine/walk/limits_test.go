package walk_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var model = pip.Model{Types: []string{"n"}, Labels: map[string][]string{"a": {"n -> n"}, "b": {"n -> n", "n:* -> n"}, "c": {"n -> n"}}}

var named = map[string]string{"left": "a | (left ; b) - c", "every": "a | all(every ; b)", "deep": "c ; (c - b) | all(deep ; a)"}

// forms has each operator of the language, at the start of a path and within one.
var forms = []string{
	"a ; b* ; c?", "(a | ^c)+ | self", "(a ; b) & c", "(a ; b+) - c", "a ; ((b ; b) & c) ; b?", "a ; ^(b+ - c)",
	"all(a ; b)", "all(a+ ; ^c)", "left", "every", "deep", "(a ; b) & (a ; (b & b+))",
}

var edges = []string{"0 a 1", "0 a 2", "1 a 2", "1 b 2", "1 b 3", "2 b 3", "3 b 4", "* b 1", "0 c 3", "1 c 3", "2 c 4"}

// compile returns a view of the edges, and a path's program for it.
func compile(t *testing.T, path string, edges []string) (*graph.View, *walk.Program) {
	g := Must(pip.Open(t.Context(), model, pip.Options{Logger: Quiet}))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	spec := pdp.Spec{Paths: named, Principals: []pdp.PrincipalRule{{Name: "p", Match: []pdp.Condition{{Path: path}}}}}
	t.Cleanup(Must(pdp.New(t.Context(), g, Must(pdp.Compile(model, spec))(t), pdp.CacheOptions{}))(t).Close)
	var add []pip.Relationship
	for _, edge := range edges {
		words := strings.Fields(edge)
		add = append(add, pip.Relationship{From: "n:" + words[0], Label: words[1], To: "n:" + words[2]})
	}
	Must(g.Write(t.Context(), add, nil))(t)
	view := Must(g.System().View())(t)
	return view, eval.PolicyOf(view).Principals[0].Match[0].Program
}

type question func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error)

var questions = map[string]question{
	"Connects": func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error) {
		return s.Connects(p, from, to)
	},
	"LeadsAnywhere": func(s *walk.Searcher, p *walk.Program, from, _ graph.Node) (any, error) {
		return s.LeadsAnywhere(p, from)
	},
	"Reach forward": func(s *walk.Searcher, p *walk.Program, from, _ graph.Node) (any, error) {
		return s.Reach(p, walk.Forward, from)
	},
	"Reach back": func(s *walk.Searcher, p *walk.Program, _, to graph.Node) (any, error) {
		return s.Reach(p, walk.Backward, to)
	},
	"Candidates": func(s *walk.Searcher, p *walk.Program, _, to graph.Node) (any, error) {
		return s.Candidates(p, walk.Backward, to)
	},
	"Exclusion": func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error) {
		return s.Exclusion(p, from, to)
	},
	"Gap": func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error) { return s.Gap(p, from, to) },
	"LastWalk": func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error) {
		if found, err := s.Connects(p, from, to); !found {
			return nil, err
		}
		return s.LastWalk()
	},
	"Between": func(s *walk.Searcher, p *walk.Program, from, to graph.Node) (any, error) {
		visited := map[graph.Edge]bool{}
		err := s.Between(p, from, to, func(e graph.Edge) { visited[e] = true })
		return visited, err
	},
}

// sweep asks every question under limits from 0 upwards. Each must fail with stopped until it gives the unlimited answer.
func sweep(t *testing.T, stopped error, limited func(view *graph.View, limit int) *walk.Searcher) {
	failures := 0
	for _, path := range forms {
		view, p := compile(t, path, edges)
		for name, q := range questions {
			for pair := range 25 {
				from, to := fmt.Sprint("n:", pair/5), fmt.Sprint("n:", pair%5)
				ask := func(s *walk.Searcher) (any, error) {
					defer s.Release()
					return q(s, p, s.Node(from), s.Node(to))
				}
				want := Must(ask(walk.New(t.Context(), view, math.MaxInt)))(t)
				for limit := 0; ; limit++ {
					got, err := ask(limited(view, limit))
					if err == nil && reflect.DeepEqual(got, want) {
						break
					}
					if !errors.Is(err, stopped) || got == true || limit > 10_000 {
						t.Fatalf("%s of %s from %s to %s, limit %d: got %v, %v; want %v", name, path, from, to, limit, got, err, want)
					}
					failures++
				}
			}
		}
	}
	Equal(t, failures > 1000, true)
}

func TestASmallBudgetNeverChangesAnAnswer(t *testing.T) {
	sweep(t, walk.ErrBudget, func(view *graph.View, limit int) *walk.Searcher { return walk.New(t.Context(), view, limit) })
}

// A countdown is cancelled once it has been looked at some number of times.
type countdown struct {
	context.Context
	looks int
}

func (c *countdown) Err() error {
	c.looks--
	if c.looks < 0 {
		return context.Canceled
	}
	return nil
}

func TestCancellingNeverChangesAnAnswer(t *testing.T) {
	sweep(t, context.Canceled, func(view *graph.View, limit int) *walk.Searcher {
		return walk.New(&countdown{t.Context(), limit}, view, math.MaxInt)
	})
}

func TestSearchesWithinSearchesHaveADepthLimit(t *testing.T) {
	chain := []string{"start c middle", "middle c 0"}
	for i := range 1100 {
		chain = append(chain, fmt.Sprint(i, " a ", i+1))
	}
	view, p := compile(t, "deep", chain)
	s := walk.New(t.Context(), view, math.MaxInt)
	defer s.Release()
	Equal(t, Must(s.Connects(p, s.Node("n:start"), s.Node("n:10")))(t), true)
	_, err := s.Connects(p, s.Node("n:start"), s.Node("n:1100"))
	Fails(t, err, "1000")
}
