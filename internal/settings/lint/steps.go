package lint

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
)

// A step is a kind of edge that some walk of a path can follow.
type step struct {
	label string
	// pair is empty for history, which can join any types.
	pair schema.Pair
	course
}

// A course says how a part stands in its path.
type course struct {
	backward   bool
	subtracted bool
}

// A stepFinder keeps to the types that a walk can have at each place.
// So `member ; banned` has no step from a user to a team, if no team is banned.
type stepFinder struct {
	*typeGraph
	entered map[string]bool
	steps   []step
}

// stepsOf returns those of the walks that lead from some types to others.
func (g *typeGraph) stepsOf(e *pathcond.Expr, from, to typeSet) []step {
	f := &stepFinder{typeGraph: g, entered: map[string]bool{}}
	f.visit(e, from, to, course{})
	return f.steps
}

func (f *stepFinder) visit(e *pathcond.Expr, from, to typeSet, c course) {
	switch e.Op {
	case pathcond.History:
		f.steps = append(f.steps, step{label: e.Text, course: c})
	case pathcond.Name:
		f.visitName(e.Text, from, to, c)
	case pathcond.Reverse:
		f.visit(e.Parts[0], to, from, course{!c.backward, c.subtracted})
	case pathcond.Plus, pathcond.Star:
		repeated := f.union(f.build(f.only), f.closure(f.of(e.Parts[0])))
		f.visit(e.Parts[0], repeated.from(from), f.reverse(repeated).from(to), c)
	case pathcond.Sequence:
		ends := make([]typeSet, len(e.Parts))
		for i, part := range slices.Backward(e.Parts) {
			ends[i], to = to, f.reverse(f.of(part)).from(to)
		}
		for i, part := range e.Parts {
			f.visit(part, from, ends[i], c)
			from = f.of(part).from(from)
		}
	case pathcond.All:
		// Each edge of its last step is one more to reach, so it counts both ways.
		f.visit(e.Parts[0], from, to, c)
		f.visit(e.Parts[0], f.everyType(), to, course{c.backward, !c.subtracted})
	default:
		for i, part := range e.Parts {
			f.visit(part, from, to, course{c.backward, c.subtracted != (e.Op == pathcond.Except && i > 0)})
		}
	}
}

func (f *stepFinder) visitName(name string, from, to typeSet, c course) {
	key := fmt.Sprint(name, " ", from, to, c)
	if f.entered[key] {
		return
	}
	f.entered[key] = true
	if inner, err := pathcond.Parse(f.paths[name]); err == nil {
		f.visit(inner, from, to, c)
	}
	label := f.model.Labels[name]
	for _, pair := range label.Pairs {
		if f.has(from, pair.From) && f.has(to, pair.To) {
			f.steps = append(f.steps, step{name, pair, c})
		}
		if label.Symmetric && f.has(from, pair.To) && f.has(to, pair.From) {
			f.steps = append(f.steps, step{name, pair, course{!c.backward, c.subtracted}})
		}
	}
}

func (g *typeGraph) has(set typeSet, typ string) bool {
	i := g.index(typ)
	return i >= 0 && set.Bit(i) == 1
}
