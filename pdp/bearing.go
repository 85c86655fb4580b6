package pdp

import (
	"context"
	"math"
	"slices"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// Bearing keeps the changes that bear on a request. It puts every relationship that they name into a scratch copy of
// the view, and keeps those that then lie on a walk which the decision asks about. So of two links that were both
// removed it finds both. It keeps each erasure that could have taken history which the decision reads.
// Its signature holds an internal type, so it is outside the compatibility promise.
func Bearing(ctx context.Context, view *graph.View, request Request, tokens []ask.TokenEdges, changes []store.Change) ([]store.Change, error) {
	all := view.Scratch()
	for _, c := range changes {
		if key, used := all.Labels.Find(c.Label); used && c.Op != store.OpErase {
			if _, err := all.Put(c.From, key, c.To, graph.Stored, graph.Stored); err != nil {
				return nil, err
			}
		}
	}
	t := newTrial(&all.View, ask.Unknowns{Tokens: tokens})
	plan, err := t.policy.planFor(request.Action)
	if err != nil {
		return nil, err
	}
	t.turn(ctx, request.Subject, true)
	defer t.Close()
	var v evaluation
	t.begin(&v, plan, request.Action, request.Object, t.searcher.Node(request.Object))
	t.searcher.Refill(math.MaxInt)
	onWalk := map[graph.Edge]bool{}
	if err := v.eachEdgeAskedAbout(func(e graph.Edge) { onWalk[e] = true }); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(changes), func(c store.Change) bool {
		if c.Op == store.OpErase {
			return !v.couldRead(store.Filter(c.Relationship))
		}
		key, used := all.Labels.Find(c.Label)
		return !used || !onWalk[graph.Edge{From: t.searcher.Node(c.From), Key: key, To: t.searcher.Node(c.To)}]
	}), nil
}

func (v *evaluation) eachEdgeAskedAbout(visit func(graph.Edge)) error {
	m := &v.matcher
	for _, principal := range v.policy.principals {
		if !v.policy.firstOnly && !slices.ContainsFunc(v.plan.rules, func(r *rule) bool { return r.principal == principal.name && r.object.fits(v.request.Object) }) {
			continue
		}
		for _, c := range slices.Concat(principal.match, principal.unless) {
			if c.program == nil {
				continue
			}
			to := walk.Anywhere
			if c.to != anyEnd {
				to = m.node(c.to)
			}
			if err := m.Between(c.program, m.node(c.from), to, visit); err != nil {
				return err
			}
		}
	}
	for _, w := range v.policy.walls {
		owners, err := m.Candidates(w.owner, walk.Forward, m.object)
		if err != nil {
			return err
		} else if len(owners) == 0 {
			continue
		}
		err = m.Between(w.owner, m.object, walk.Anywhere, visit)
		for _, half := range slices.Concat(v.view.AppendRuns(nil, m.subject, w.interested)...) {
			owners = append(owners, half.Far())
		}
		for i := 0; i < len(owners) && err == nil; i++ {
			err = m.Between(w.class, owners[i], walk.Anywhere, visit)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// couldRead takes history to matter if the policy reads it and it touches the subject or the object.
func (v *evaluation) couldRead(f store.Filter) bool {
	read := slices.ContainsFunc(v.policy.reads, func(label string) bool {
		return f.Label == "" || schema.LabelMatches(f.Label, label) || schema.LabelMatches(label, f.Label)
	})
	return read && (f.From == "" || f.From == v.request.Subject || f.To == "" || f.To == v.request.Object)
}
