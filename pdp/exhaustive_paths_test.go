package pdp_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/engine/pathcond"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
)

// itself is the name by which a small path uses itself. The names of its parts start with it too.
const itself = "P"

// smallLabels has one of each kind: plain, with a wildcard, and symmetric.
var smallLabels = []string{"q", wild, symmetric}

// smallPaths returns every path with exactly so many operators. At its start, a path may use itself.
func smallPaths(operators int, atStart bool) (all []*path) {
	if operators == 0 {
		all = append(all, &path{op: "self"})
		for _, label := range smallLabels {
			all = append(all, &path{op: "label", label: label})
		}
		if atStart {
			all = append(all, &path{op: "name", label: itself})
		}
		return all
	}
	for _, op := range []string{"^", "+", "*", "?"} {
		for _, a := range smallPaths(operators-1, atStart && op == "?") {
			all = append(all, &path{op: op, a: a})
		}
	}
	for _, branch := range smallBranches(operators-1, atStart) {
		all = append(all, &path{op: "all", a: branch})
	}
	for left := range operators {
		right := operators - 1 - left
		for _, op := range []string{";", "|", "&", "-"} {
			all = appendPairs(all, op, smallPaths(left, atStart), smallPaths(right, atStart && (op == "|" || op == "&")))
		}
		if right > 0 { // the "|" between two branches is an operator too
			all = appendPairs(all, "all", smallBranches(left, atStart), smallBranches(right-1, atStart))
		}
	}
	return all
}

// smallBranches returns every branch for all( ). Its last step costs no operator.
func smallBranches(operators int, atStart bool) []*path {
	var steps []*path
	for _, label := range smallLabels {
		step := &path{op: "label", label: label}
		steps = append(steps, step, &path{op: "^", label: label, a: step})
	}
	branches := appendPairs(nil, ";", smallPaths(operators, atStart), steps)
	for i, branch := range branches {
		if branch.a.op == "self" {
			branches[i] = branch.b
		}
	}
	return branches
}

func appendPairs(all []*path, op string, lefts, rights []*path) []*path {
	for _, a := range lefts {
		for _, b := range rights {
			all = append(all, &path{op: op, a: a, b: b})
		}
	}
	return all
}

// uses reports whether a label or a name occurs in p.
func (p *path) uses(label string) bool {
	return p != nil && (p.label == label || p.a.uses(label) || p.b.uses(label))
}

// A namer replaces the parts of paths that it chooses with names. Equal parts get the same name.
type namer struct {
	chooses func(part *path) bool
	paths   map[string]string // takes the definitions
	names   map[string]string // by definition
}

func newNamer(paths map[string]string, chooses func(*path) bool) namer {
	return namer{chooses, paths, map[string]string{}}
}

func (n namer) rewrite(p *path) *path {
	if p == nil {
		return nil
	}
	rewritten := *p
	if p.op == "all" {
		rewritten.a, rewritten.b = n.rewriteBranch(p.a), n.rewriteBranch(p.b)
	} else {
		rewritten.a, rewritten.b = n.rewrite(p.a), n.rewrite(p.b)
	}
	if !n.chooses(p) {
		return &rewritten
	}
	text := rewritten.String()
	if n.names[text] == "" {
		n.names[text] = fmt.Sprint(itself, len(n.names))
		n.paths[n.names[text]] = text
	}
	return &path{op: "name", label: n.names[text]}
}

// rewriteBranch leaves the last step alone, as that has to be a label.
func (n namer) rewriteBranch(p *path) *path {
	if p == nil || p.op != ";" {
		return p
	}
	return &path{op: ";", a: n.rewrite(p.a), b: p.b}
}

// A spelling is one way to write a path.
type spelling struct {
	text  string
	paths map[string]string
}

func spell(tree *path, chooses func(*path) bool) spelling {
	paths := map[string]string{}
	text := newNamer(paths, chooses).rewrite(tree).String()
	if tree.uses(itself) {
		paths[itself], text = text, itself
	}
	return spelling{text, paths}
}

// spellings writes a path out, and names each of its parts in turn, then all its leaves, and then everything.
func spellings(tree *path) []spelling {
	parts := map[string]bool{}
	all := []spelling{spell(tree, func(part *path) bool {
		parts[part.String()] = true
		return false
	})}
	for _, text := range slices.Sorted(maps.Keys(parts)) {
		all = append(all, spell(tree, func(part *path) bool { return part.String() == text }))
	}
	return append(all, spell(tree, func(part *path) bool { return part.a == nil }), spell(tree, func(*path) bool { return true }))
}

// automaton prints all that a search is given of a spelling.
func (s spelling) automaton(t *testing.T, model *schema.Model) string {
	named := map[string]*pathcond.Expr{}
	for name, text := range s.paths {
		named[name] = Must(pathcond.Parse(text))(t)
	}
	library, problems := pathcond.NewLibrary(model, named)
	Equal(t, problems, nil)
	automata := []*pathcond.Automaton{Must(library.Compile(Must(pathcond.Parse(s.text))(t)))(t)}
	var text strings.Builder
	for i := 0; i < len(automata); i++ {
		for state, moves := range automata[i].Moves {
			fmt.Fprintln(&text, i, automata[i].Final[state])
			for _, move := range moves {
				if move.Other != nil && !slices.Contains(automata, move.Other) {
					automata = append(automata, move.Other)
				}
				other := slices.Index(automata, move.Other)
				move.Other = nil
				fmt.Fprintln(&text, move, other)
			}
		}
	}
	return text.String()
}
