package convert

import (
	"slices"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/problem"
)

// A link is one kind of tuple: those of a relation whose subject has one type and one relation, or none.
type link struct {
	of                           *peer.Relation
	subjectType, subjectRelation string
}

// A step is one way for a leaf of a rule to be true: by a tuple of its link, whose subject is
// either the one that asks (if direct), or an entity on which that one has the relation before.
type step struct {
	link
	direct bool
	before *peer.Relation // nil too if the entity's type lacks the relation
}

// An analysis is what follows from a model, whatever its tuples are.
type analysis struct {
	peer      *peer.Model
	relations []*peer.Relation
	links     map[*peer.Relation][]link
	// possible holds the relations that some tuples could give to someone.
	possible map[*peer.Relation]bool
	// forbids holds the relations of which one tuple more can mean a permit less.
	forbids map[*peer.Relation]bool
}

func analyse(model *peer.Model) *analysis {
	a := &analysis{peer: model, links: map[*peer.Relation][]link{}, possible: map[*peer.Relation]bool{}, forbids: map[*peer.Relation]bool{}}
	for _, t := range model.Types {
		a.relations = append(a.relations, t.Relations...)
	}
	for _, r := range a.relations {
		seen := map[link]bool{}
		for _, f := range r.Admits {
			if l := (link{r, f.Type, f.Relation}); !seen[l] {
				seen[l], a.links[r] = true, append(a.links[r], l)
			}
		}
	}
	a.findPossible()
	a.findForbidding()
	return a
}

// steps lists the ways for a leaf to be true by a tuple. An arrow ignores its tuples' subject relation.
func (a *analysis) steps(r *peer.Relation, leaf *peer.Expr) (steps []step) {
	switch leaf.Op {
	case peer.Direct:
		for _, l := range a.links[r] {
			steps = append(steps, step{l, l.subjectRelation == "", a.peer.Relation(l.subjectType, l.subjectRelation)})
		}
	case peer.Arrow, peer.All:
		for _, l := range a.links[a.peer.Relation(r.Type, leaf.Over)] {
			steps = append(steps, step{link: l, before: a.peer.Relation(l.subjectType, leaf.Name)})
		}
	}
	return steps
}

// uses visits the relations that r's rule names, and tells for each whether r excludes it.
func (a *analysis) uses(r *peer.Relation, visit func(used *peer.Relation, excluded bool)) {
	r.Rule.Leaves(func(leaf *peer.Expr, excluded bool) {
		if leaf.Op == peer.Computed {
			visit(a.peer.Relation(r.Type, leaf.Name), excluded)
		}
		for _, s := range a.steps(r, leaf) {
			if s.before != nil {
				visit(s.before, excluded)
			}
		}
	})
}

func (a *analysis) findPossible() {
	users := map[*peer.Relation][]*peer.Relation{}
	for _, r := range a.relations {
		a.uses(r, func(used *peer.Relation, _ bool) { users[used] = append(users[used], r) })
	}
	queued := map[*peer.Relation]bool{}
	for todo := slices.Clone(a.relations); len(todo) > 0; todo = todo[1:] {
		r := todo[0]
		queued[r] = false
		if a.possible[r] || !a.canBeTrue(r, r.Rule) {
			continue
		}
		a.possible[r] = true
		for _, user := range users[r] {
			if !queued[user] {
				queued[user], todo = true, append(todo, user)
			}
		}
	}
}

// canBeTrue may say yes of a part that is never true, but never says no of one that can.
func (a *analysis) canBeTrue(r *peer.Relation, e *peer.Expr) bool {
	switch e.Op {
	case peer.Self:
		return true
	case peer.Computed:
		return a.possible[a.peer.Relation(r.Type, e.Name)]
	case peer.Union:
		return slices.ContainsFunc(e.Parts, func(part *peer.Expr) bool { return a.canBeTrue(r, part) })
	case peer.Intersection:
		return !slices.ContainsFunc(e.Parts, func(part *peer.Expr) bool { return !a.canBeTrue(r, part) })
	case peer.Exclusion:
		return a.canBeTrue(r, e.Parts[0])
	}
	return slices.ContainsFunc(a.steps(r, e), a.canTake)
}

func (a *analysis) canTake(s step) bool { return s.direct || a.possible[s.before] }

func (a *analysis) findForbidding() {
	var markAll func(r *peer.Relation)
	done := map[*peer.Relation]bool{}
	mark := func(r *peer.Relation, whole bool) {
		r.Rule.Leaves(func(leaf *peer.Expr, excluded bool) {
			excluded = excluded || whole
			if excluded || leaf.Op == peer.All {
				for _, s := range a.steps(r, leaf) {
					a.forbids[s.of] = true
				}
			}
		})
		a.uses(r, func(used *peer.Relation, excluded bool) {
			if excluded || whole {
				markAll(used)
			}
		})
	}
	markAll = func(r *peer.Relation) {
		if !done[r] {
			done[r] = true
			mark(r, true)
		}
	}
	for _, r := range a.relations {
		mark(r, false)
	}
}

// checkExclusions refuses a relation that excludes, by however many steps, itself.
func (a *analysis) checkExclusions() error {
	var problems problem.List
	component := a.components()
	for _, r := range a.relations {
		said := false
		a.uses(r, func(used *peer.Relation, excluded bool) {
			if excluded && a.possible[r] && component[used] == component[r] && !said {
				said = true
				problems = append(problems, r.At.Problem("%s cannot be converted: it excludes %s, which depends on %s in turn, so it has no single meaning", r, used, r))
			}
		})
	}
	return problems.Err()
}

// components maps relations that depend on each other to the same one among them, by Kosaraju's method.
func (a *analysis) components() map[*peer.Relation]*peer.Relation {
	var (
		finished  []*peer.Relation
		seen      = map[*peer.Relation]bool{}
		users     = map[*peer.Relation][]*peer.Relation{}
		component = map[*peer.Relation]*peer.Relation{}
		descend   func(r *peer.Relation)
		ascend    func(r, first *peer.Relation)
	)
	descend = func(r *peer.Relation) {
		if seen[r] || !a.possible[r] {
			return
		}
		seen[r] = true
		a.uses(r, func(used *peer.Relation, _ bool) {
			users[used] = append(users[used], r)
			descend(used)
		})
		finished = append(finished, r)
	}
	ascend = func(r, first *peer.Relation) {
		if component[r] == nil {
			component[r] = first
			for _, user := range users[r] {
				ascend(user, first)
			}
		}
	}
	for _, r := range a.relations {
		descend(r)
	}
	for _, r := range slices.Backward(finished) {
		ascend(r, r)
	}
	return component
}
