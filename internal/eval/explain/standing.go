package explain

import (
	"context"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// A Standing is where one entity stands under one Chinese Wall.
type Standing struct {
	Wall string
	// Owners and their Classes are the entity's as an object. If it is itself an owner, it has only Classes.
	Owners, Classes []string
	// Interests are the owners whose objects it has used as a subject, and Barred those that are now closed to it.
	Interests, Barred []string
}

// Standings returns an entity's standing under each wall.
func Standings(ctx context.Context, system graph.Viewer, entity string) ([]Standing, error) {
	view, err := eval.FreshView(ctx, system)
	if err != nil {
		return nil, err
	}
	v := explainer{eval.Evaluation{Request: eval.Request{Subject: entity, Object: entity}, View: view, Policy: eval.PolicyOf(view)}}
	defer v.Release()
	if err := v.Prepare(ctx); err != nil {
		return nil, err
	}
	standings := make([]Standing, len(v.Policy.Walls))
	for i, wall := range v.Policy.Walls {
		standings[i], err = v.standing(wall)
		if err != nil {
			return nil, err
		}
	}
	return standings, nil
}

func (v *explainer) standing(wall *eval.Wall) (Standing, error) {
	m := &v.Matcher
	m.Refill(v.Policy.Budget)
	var failure error
	reach := func(p *walk.Program, direction walk.Direction, from ...graph.Node) (found []graph.Node) {
		if failure == nil && len(from) > 0 {
			found, failure = m.Reach(p, direction, from...)
		}
		return found
	}
	owners := reach(wall.Owner, walk.Forward, m.Object)
	classes := reach(wall.Class, walk.Forward, append(owners, m.Object)...)
	interests, barred := v.HistoryEnds(wall.Interested), v.HistoryEnds(wall.Blocked)
	// One at a time, since two interests bar each other once their classes have merged.
	for _, interest := range interests {
		members := reach(wall.Class, walk.Backward, reach(wall.Class, walk.Forward, interest)...)
		barred = append(barred, slices.DeleteFunc(members, func(n graph.Node) bool { return n == interest })...)
	}
	_, name, _ := schema.SplitHistoryLabel(v.View.Labels.Name(wall.Interested))
	return Standing{
		Wall: name, Owners: v.names(owners), Classes: v.names(classes), Interests: v.names(interests), Barred: v.names(barred),
	}, failure
}

// names returns each once, in order.
func (v *explainer) names(nodes []graph.Node) []string {
	names := []string{}
	for _, n := range nodes {
		names = append(names, v.Matcher.Name(n))
	}
	slices.Sort(names)
	return slices.Compact(names)
}
