package pdp_test

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

const symmetric = "s"

// The universe of the random tests is small, so that paths meet and requests collide.
var (
	entities    = []string{"a:1", "a:2", "a:3", "b:1", "b:2", "b:3"}
	actions     = []string{"x", "y", "z"}
	labels      = []string{"q", "r", symmetric}
	randomModel = pip.Model{Types: []string{"a", "b"}, Labels: map[string][]string{
		"q": {"a -> a", "a -> b", "b -> a", "b -> b"}, "r": {"a -> a", "a -> b", "b -> a", "b -> b"}, symmetric: {"a <-> a", "a <-> b", "b <-> b"},
	}}
)

// passes is the post-check of the random tests.
func passes(object string, principals []string) bool {
	return object != "b:3" && !slices.Contains(principals, "p2")
}

type generator struct {
	*rand.Rand
	trees map[string]*path
}

func newGenerator(seed int) generator {
	return generator{rand.New(rand.NewPCG(uint64(seed), 0)), map[string]*path{}}
}

func (g generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g generator) tree(depth int, history bool) *path {
	if depth > 0 && g.IntN(4) > 0 {
		return &path{op: g.pick(";", ";", "|", "^", "+", "*", "?"), a: g.tree(depth-1, history), b: g.tree(depth-1, history)}
	}
	switch roll := g.IntN(12); {
	case roll == 0:
		return &path{op: "self"}
	case roll < 4 && history:
		return &path{op: "label", label: g.pick("allowed(x)", "allowed(y)", "allowed(*)", "denied(x)", "denied(*)")}
	}
	return &path{op: "label", label: g.pick(labels...)}
}

func (g generator) text(p *path) string {
	g.trees[p.String()] = p
	return p.String()
}

func (g generator) conditions(count int, wall bool) (list []pdp.Condition) {
	for range count {
		c := pdp.Condition{Path: g.text(g.tree(3, true))}
		switch roll := g.IntN(12); {
		case roll == 0:
			c.Path = "always"
		case roll == 1 && wall:
			c.Path = g.text(&path{op: ";", a: &path{op: "label", label: g.pick("blocked(w)", "interested(w)")}, b: g.tree(1, false)})
		case roll < 6:
			c.From, c.To = g.pick("subject", "object", g.pick(entities...)), g.pick("subject", "object", "any", g.pick(entities...))
		}
		list = append(list, c)
	}
	return list
}

func (g generator) spec() pdp.Spec {
	spec := pdp.Spec{Matching: g.pick("all-match", "all-match", "first-match"), Conflict: g.pick("deny-override", "allow-override", "first-match")}
	wall := g.IntN(2) == 0
	if wall {
		spec.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: g.text(g.tree(1, false)), Class: g.text(g.tree(1, false))}}
	}
	if g.IntN(2) == 0 {
		spec.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: g.pick("*", "b:*"), Actions: actions[:2+g.IntN(2)]}}
	}
	for range 1 + g.IntN(4) {
		spec.Principals = append(spec.Principals, pdp.PrincipalRule{
			Name: g.pick("p0", "p1", "p2"), Match: g.conditions(1+g.IntN(4)/3, wall), Unless: g.conditions(g.IntN(4)/3, wall),
		})
	}
	for range 2 + g.IntN(4) {
		spec.Rules = append(spec.Rules, pdp.Rule{
			Principal: spec.Principals[g.IntN(len(spec.Principals))].Name, Object: g.pick("*", "*", "a:*", "b:*", g.pick(entities...)),
			Actions: strings.Fields(g.pick("*", "*", "x", "y z")), Effect: g.pick("allow", "allow", "allow", "deny"),
		})
	}
	return spec
}

func (g generator) edges(count int) (list []pip.Relationship) {
	for range count {
		list = append(list, pip.Relationship{From: g.pick(entities...), Label: g.pick(labels...), To: g.pick(entities...)})
	}
	return list
}

// some picks relationships that the world has, so that removing them changes something.
func (g generator) some(w world, count int) []pip.Relationship {
	return slices.DeleteFunc(g.edges(count*12), func(e pip.Relationship) bool { return !w.edges[e] })
}

func (g generator) request() pdp.Request {
	r := pdp.Request{Subject: g.pick(entities[:4]...), Object: g.pick(entities[2:]...), Action: g.pick(actions...), DryRun: g.IntN(8) == 0}
	if g.IntN(6) == 0 {
		r.Relationships = g.edges(1 + g.IntN(2))
	}
	if g.IntN(3) == 0 {
		r.PostCheck = func(_ context.Context, _, object, _ string, principals []string) (bool, error) {
			return passes(object, principals), nil
		}
	}
	return r
}

// A system is the real thing.
type system struct {
	*pdp.Engine
	graph *pip.Graph
}

func start(t testing.TB, model pip.Model, spec pdp.Spec, cache pdp.CacheOptions, given ...pip.Relationship) system {
	t.Helper()
	return startOn(t, pip.Options{}, model, spec, cache, given...)
}

func startOn(t testing.TB, options pip.Options, model pip.Model, spec pdp.Spec, cache pdp.CacheOptions, given ...pip.Relationship) system {
	t.Helper()
	options.Logger = testkit.Quiet
	g := testkit.Must(pip.Open(t.Context(), model, options))(t)
	t.Cleanup(func() { testkit.OK(t, g.Close()) })
	s := system{testkit.Must(pdp.New(t.Context(), g, testkit.Must(pdp.Compile(model, spec))(t), cache))(t), g}
	t.Cleanup(s.Close)
	testkit.Must(g.Write(t.Context(), given, nil))(t)
	return s
}

func (s system) history(t testing.TB) edgeSet {
	t.Helper()
	history := edgeSet{}
	for _, e := range testkit.Must(s.graph.History(t.Context(), pip.Filter{}, pip.Relationship{}, math.MaxInt))(t) {
		history[e.Relationship] = true
	}
	return history
}

// ask takes "SUBJECT ACTION OBJECT".
func (s system) ask(t testing.TB, words string) pdp.Decision {
	t.Helper()
	return testkit.Must(s.Decide(t.Context(), request(words)))(t)
}

func request(words string) pdp.Request {
	e := edge(words)
	return pdp.Request{Subject: e.From, Action: e.Label, Object: e.To}
}

// edge takes "FROM LABEL TO".
func edge(words string) pip.Relationship {
	parts := strings.Fields(words)
	return pip.Relationship{From: parts[0], Label: parts[1], To: parts[2]}
}

func edges(list ...string) (all []pip.Relationship) {
	for _, words := range list {
		all = append(all, edge(words))
	}
	return all
}

// allowing is a policy that allows everything to whoever the path leads from.
func allowing(path string) pdp.Spec {
	return pdp.Spec{
		Principals: []pdp.PrincipalRule{{Name: "p", Match: []pdp.Condition{{Path: path}}}},
		Rules:      []pdp.Rule{{Principal: "p", Object: "*", Actions: []string{"*"}, Effect: "allow"}},
	}
}
