package pdp

import (
	"context"
	"slices"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
)

// Standings says how each wall bears on an entity. It records nothing.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e *Engine) Standings(ctx context.Context, entity string) ([]ask.Standing, error) {
	v := evaluation{request: Request{Subject: entity, Object: entity}}
	defer v.release()
	var err error
	if v.view, v.policy, err = e.searchView(ctx, v.request); err != nil {
		return nil, err
	}
	if err := v.prepare(ctx); err != nil {
		return nil, err
	}
	standings := make([]ask.Standing, len(v.policy.walls))
	for i, w := range v.policy.walls {
		v.matcher.Refill(v.policy.budget)
		c := wallCheck{wall: w, matcher: v.matcher, view: v.view}
		if standings[i], err = c.standing(); err != nil {
			return nil, err
		}
	}
	return standings, nil
}

func (c *wallCheck) standing() (ask.Standing, error) {
	var failure error
	reach := func(p *walk.Program, direction walk.Direction, from ...graph.Node) (found []graph.Node) {
		if failure == nil && len(from) > 0 {
			found, failure = c.Reach(p, direction, from...)
		}
		return found
	}
	owners := reach(c.owner, walk.Forward, c.object)
	classes := reach(c.class, walk.Forward, append(owners, c.object)...)
	interests, barred := c.recorded(c.interested), c.recorded(c.blocked)
	// One at a time, since two interests bar each other once their classes have merged.
	for _, interest := range interests {
		rivals := reach(c.class, walk.Backward, reach(c.class, walk.Forward, interest)...)
		barred = append(barred, slices.DeleteFunc(rivals, func(n graph.Node) bool { return n == interest })...)
	}
	_, name, _ := schema.SplitHistoryLabel(c.view.Labels.Name(c.interested))
	return ask.Standing{
		Wall: name, Owners: c.names(owners), Classes: c.names(classes), Interests: c.names(interests), Barred: c.names(barred),
	}, failure
}

func (c *wallCheck) recorded(key graph.Key) (far []graph.Node) {
	for _, run := range c.view.AppendRuns(nil, c.subject, key) {
		for _, half := range run {
			far = append(far, half.Far())
		}
	}
	return far
}

func (c *wallCheck) names(nodes []graph.Node) []string {
	slices.Sort(nodes)
	names := []string{}
	for _, n := range slices.Compact(nodes) {
		names = append(names, c.Name(n))
	}
	slices.Sort(names)
	return names
}
