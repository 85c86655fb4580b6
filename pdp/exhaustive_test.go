package pdp_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var exhaustive = flag.Bool("exhaustive", false, "try every small case, which takes minutes, and not only a slice of them")

// A scope is every path of one size, on every graph of the labels that the path uses.
type scope struct {
	operators int
	labels    int      // the most that one path uses
	entities  []string // that edges join, beside the wildcard
	edges     int      // the most in one graph
}

const allEdges = 99

var (
	twoEntities, threeEntities = []string{"a:1", "b:1"}, []string{"a:1", "a:2", "b:1"}

	quickScopes = []scope{{0, 1, threeEntities, 3}, {1, 2, twoEntities, 3}, {2, 1, twoEntities, 2}}
	wholeScopes = []scope{
		{0, 1, threeEntities, allEdges},
		{1, 2, threeEntities, 4},
		{1, 2, twoEntities, allEdges},
		{2, 3, twoEntities, allEdges},
		{3, 2, twoEntities, 2},
	}

	smallModel = pip.Model{Types: randomModel.Types, Labels: map[string][]string{
		"q":       randomModel.Labels["q"],
		wild:      append([]string{"a:* -> a", "a:* -> b"}, randomModel.Labels["q"]...),
		symmetric: randomModel.Labels[symmetric],
	}}
)

const (
	// pathsPerPolicy spreads the cost of a write and of a decision over many paths. Each is a principal.
	pathsPerPolicy = 64
	// maxWrongPaths ends a run that has shown enough.
	maxWrongPaths = 200
)

func TestEverySmallCaseAgreesWithTheReference(t *testing.T) {
	scopes := quickScopes
	if *exhaustive {
		scopes = wholeScopes
	}
	for _, s := range scopes {
		t.Run(fmt.Sprintf("%d operators, %d entities", s.operators, len(s.entities)), func(t *testing.T) {
			run := smallRun{t: t, scope: s, wrong: map[*path]bool{}}
			for _, to := range []string{"object", "any"} {
				run.systems = append(run.systems, smallSystem{start(t, smallModel, allowing("q"), pdp.CacheOptions{}), to})
			}
			byLabels := s.pathsByLabels()
			for _, labels := range slices.Sorted(maps.Keys(byLabels)) {
				graphs := subsets(s.possibleEdges(strings.Fields(labels)), s.edges)
				for trees := range slices.Chunk(byLabels[labels], pathsPerPolicy) {
					run.try(trees, graphs)
				}
			}
			t.Logf("%d paths in %d spellings, which make %d automata; %d cases, of which %d match",
				run.paths, run.spellings, run.automata, run.cases, run.matches)
			if run.matches < run.cases/20 || run.matches > run.cases/2 {
				t.Error("the cases are lopsided")
			}
		})
	}
}

func (s scope) pathsByLabels() map[string][]*path {
	byLabels := map[string][]*path{}
	for _, tree := range smallPaths(s.operators, true) {
		used := slices.DeleteFunc(slices.Clone(smallLabels), func(label string) bool { return !tree.uses(label) })
		if key := strings.Join(used, " "); len(used) <= s.labels {
			byLabels[key] = append(byLabels[key], tree)
		}
	}
	return byLabels
}

func (s scope) possibleEdges(labels []string) (all []pip.Relationship) {
	for _, label := range labels {
		for _, to := range s.entities {
			for _, from := range s.entities {
				if label != symmetric || from <= to {
					all = append(all, pip.Relationship{From: from, Label: label, To: to})
				}
			}
			if label == wild {
				all = append(all, pip.Relationship{From: domain[wildcard], Label: label, To: to})
			}
		}
	}
	return all
}

// subsets returns those with at most so many items.
func subsets[T any](items []T, most int) [][]T {
	all := [][]T{nil}
	for _, item := range items {
		for _, subset := range all {
			if len(subset) < most {
				all = append(all, append(slices.Clone(subset), item))
			}
		}
	}
	return all
}

// A smallRun tries the cases of one scope. A case is an automaton, a graph, and the two ends.
type smallRun struct {
	scope
	t       *testing.T
	systems []smallSystem
	stored  []pip.Relationship
	wrong   map[*path]bool // each is reported once

	paths, spellings, automata, cases, matches int
}

// A smallSystem runs each path from the subject to the same end: "object" or "any".
type smallSystem struct {
	system
	to string
}

// A smallPrincipal is one spelling of a path.
type smallPrincipal struct {
	spelling
	name string
	tree *path
	want *table // on the present graph; the spellings of a path share it
}

func (r *smallRun) try(trees []*path, graphs [][]pip.Relationship) {
	tables := make([]table, len(trees))
	principals := r.principals(trees, tables)
	for _, s := range r.systems {
		OK(r.t, s.Reload(r.t.Context(), Must(pdp.Compile(smallModel, smallSpec(principals, s.to)))(r.t), nil))
	}
	subjects := append(slices.Clone(r.entities), "a:*", "a:new")
	objects := map[string][]string{"object": append(slices.Clone(subjects), "a:other"), "any": {"b:1"}}
	for _, graph := range graphs {
		var reference scene
		for _, e := range graph {
			reference.copies = append(reference.copies, held{Edge: pip.Edge{Relationship: e}})
		}
		for i, tree := range trees {
			tables[i] = reference.leastTable(tree)
		}
		for _, s := range r.systems {
			Must(s.graph.Write(r.t.Context(), graph, r.stored))(r.t)
			for _, subject := range subjects {
				for _, object := range objects[s.to] {
					r.check(s, principals, pdp.Request{Subject: subject, Action: "x", Object: object, DryRun: true}, graph)
				}
			}
		}
		r.stored = graph
	}
}

// principals keeps one of the spellings of a path that compile to the same automaton, as a search cannot tell them apart.
func (r *smallRun) principals(trees []*path, tables []table) (all []smallPrincipal) {
	model := Must(smallModel.Compile())(r.t)
	for i, tree := range trees {
		seen := map[string]bool{}
		for _, s := range spellings(tree) {
			r.spellings++
			if automaton := s.automaton(r.t, model); !seen[automaton] {
				seen[automaton] = true
				all = append(all, smallPrincipal{s, fmt.Sprint("p", len(all), "_"), tree, &tables[i]})
			}
		}
	}
	r.paths += len(trees)
	r.automata += len(all)
	return all
}

func smallSpec(principals []smallPrincipal, to string) pdp.Spec {
	spec := allowing("always")
	spec.Paths = map[string]string{}
	for _, p := range principals {
		own := func(text string) string { return strings.ReplaceAll(text, itself, p.name) }
		for name, text := range p.paths {
			spec.Paths[own(name)] = own(text)
		}
		spec.Principals = append(spec.Principals, pdp.PrincipalRule{Name: p.name, Match: []pdp.Condition{{Path: own(p.text), To: to}}})
	}
	return spec
}

// leastTable is the table of a path that may use itself.
func (s scene) leastTable(tree *path) table {
	result := s.table(tree)
	for tree.uses(itself) && result != s.named[itself] {
		s.named = map[string]table{itself: result}
		result = s.table(tree)
	}
	return result
}

func (r *smallRun) check(s smallSystem, principals []smallPrincipal, request pdp.Request, graph []pip.Relationship) {
	matched := Must(s.Decide(r.t.Context(), request))(r.t).Principals[1:] // the first always matches
	r.cases += len(principals)
	r.matches += len(matched)
	u, v := slices.Index(domain, request.Subject), slices.Index(domain, request.Object)
	for _, p := range principals {
		got := len(matched) > 0 && matched[0] == p.name
		if got {
			matched = matched[1:]
		}
		want := p.want[u][v] == yes || s.to == "any" && slices.Contains(p.want[u][:], yes)
		if got == want || r.wrong[p.tree] {
			continue
		}
		r.wrong[p.tree] = true
		end := strings.Replace(s.to, "object", request.Object, 1)
		r.t.Errorf("%s with %v, from %s to %s, on %v: got %v; want %v", p.text, p.paths, request.Subject, end, graph, got, want)
		if len(r.wrong) == maxWrongPaths {
			r.t.FailNow()
		}
	}
}
