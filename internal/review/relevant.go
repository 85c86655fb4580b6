package review

import (
	"context"
	"math"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// RelevantChanges returns the changes that could matter to a request's subject, action and object. It puts every
// relationship that they name into a scratch copy of the view, and keeps those that then lie on a walk which the decision
// asks about. So of two links that were both removed it finds both. It keeps each erasure that could have taken
// history which the decision reads.
func RelevantChanges(
	ctx context.Context, view *graph.View, request eval.Request, tokens []TokenEdges, changes []store.Change,
) ([]store.Change, error) {
	all := view.Scratch()
	for _, c := range changes {
		key, used := all.Labels.Find(c.Label)
		if !used || c.Op == store.OpErase {
			continue
		}
		if _, err := all.Put(c.From, key, c.To, graph.Stored, graph.Stored); err != nil {
			return nil, err
		}
	}
	t := newTrial(&all.View, Unknowns{Tokens: tokens})
	plan, err := t.policy.PlanFor(request.Action)
	if err != nil {
		return nil, err
	}
	t.startSubject(ctx, request.Subject, true)
	defer t.Close()
	var v eval.Evaluation
	t.begin(&v, plan, request.Action, request.Object, t.searcher.Node(request.Object))
	t.searcher.Refill(math.MaxInt)

	onWalk := map[graph.Edge]bool{}
	visit := func(e graph.Edge) { onWalk[e] = true }
	if err := visitPrincipalEdges(&v, visit); err != nil {
		return nil, err
	}
	for _, wall := range t.policy.Walls {
		if err := visitWallEdges(&v, wall, visit); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(slices.Clone(changes), func(c store.Change) bool {
		if c.Op == store.OpErase {
			return !couldRead(&v, store.Filter(c.Relationship))
		}
		key, used := all.Labels.Find(c.Label)
		return !used || !onWalk[graph.Edge{From: t.searcher.Node(c.From), Key: key, To: t.searcher.Node(c.To)}]
	}), nil
}

func visitPrincipalEdges(v *eval.Evaluation, visit func(graph.Edge)) error {
	m := &v.Matcher
	for _, principal := range v.Policy.Principals {
		// Under first-match, a principal without a rule still matters: it displaces those that follow it.
		if v.RuleFor(principal.Alone) == nil && v.Policy.Matching != eval.FirstMatch {
			continue
		}
		for _, c := range slices.Concat(principal.Match, principal.Unless) {
			if c.Program == nil {
				continue
			}
			to := walk.Anywhere
			if c.To != eval.AnyEnd {
				to = m.NodeAt(c.To)
			}
			if err := m.Between(c.Program, m.NodeAt(c.From), to, visit); err != nil {
				return err
			}
		}
	}
	return nil
}

func visitWallEdges(v *eval.Evaluation, wall *eval.Wall, visit func(graph.Edge)) error {
	m := &v.Matcher
	owners, err := m.Candidates(wall.Owner, walk.Forward, m.Object)
	if err != nil || len(owners) == 0 {
		return err
	}
	if err := m.Between(wall.Owner, m.Object, walk.Anywhere, visit); err != nil {
		return err
	}
	// The wall asks for the classes of the owners and of the subject's interests. Unless it is derived, it lists those classes too.
	classified := slices.Concat(owners, v.HistoryEnds(wall.Interested))
	if !wall.Derived {
		members, err := classMembers(m, wall, owners)
		if err != nil {
			return err
		}
		classified = append(classified, members...)
	}
	slices.Sort(classified)
	for _, owner := range slices.Compact(classified) {
		if err := m.Between(wall.Class, owner, walk.Anywhere, visit); err != nil {
			return err
		}
	}
	return nil
}

// classMembers returns all that may share a class with one of the owners.
func classMembers(m *eval.Matcher, wall *eval.Wall, owners []graph.Node) (all []graph.Node, err error) {
	for _, owner := range owners {
		classes, err := m.Candidates(wall.Class, walk.Forward, owner)
		if err != nil {
			return nil, err
		}
		for _, class := range classes {
			members, err := m.Candidates(wall.Class, walk.Backward, class)
			if err != nil {
				return nil, err
			}
			all = append(all, members...)
		}
	}
	return all, nil
}

// couldRead takes history to matter if the policy reads it and it touches the subject or the object.
func couldRead(v *eval.Evaluation, f store.Filter) bool {
	read := slices.ContainsFunc(v.Policy.Reads, func(label string) bool {
		return f.Label == "" || schema.LabelMatches(f.Label, label) || schema.LabelMatches(label, f.Label)
	})
	return read && (f.From == "" || f.From == v.Request.Subject || f.To == "" || f.To == v.Request.Object)
}
