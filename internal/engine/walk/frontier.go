package walk

import (
	"cmp"
	"errors"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
)

// Anywhere stands for the end of a walk that may end at any node.
const Anywhere = noOrigin

const (
	// frontierBudget is a few milliseconds from each end. It shows far more than anyone reads.
	frontierBudget = 100_000
	maxReached     = 8
	maxLapsed      = 4
	// maxUnmet bounds how far an explanation follows tests within tests.
	maxUnmet = 8
)

// A Gap shows where a path breaks.
type Gap struct {
	// Path and To are those that were asked about, or else those of the side of an "&" that failed.
	Path   *pathcond.Expr
	To     graph.Node
	Within bool // they are the latter
	// Ends are by direction.
	Ends   [2]Frontier
	Lapsed []Lapsed
}

// A Frontier is how far a search comes from one end.
type Frontier struct {
	Count   int  // of the nodes that it reaches, but for its start
	Partial bool // there are more
	// Reached are a few of them, the furthest along the path first.
	Reached []graph.Node
	// Walk leads to the first of those, and Needs are the keys that would lead on from there.
	Walk  Walk
	Needs []graph.Key
}

// A Lapsed edge would lead on, but has expired or has a condition that is false.
type Lapsed struct {
	From, To graph.Node
	Key      graph.Key
	Copy     graph.Copy
	// Joins means that the other end's search comes to its far side.
	Joins bool
}

type place struct {
	node  graph.Node
	state state
}

// A region is all that a search from one end visits.
type region struct {
	visits []visit
	has    map[place]bool
}

// explore leaves the frame as the search ended, even if that was for want of budget.
func (f *frame) explore(p *Program, direction Direction, origin graph.Node, m mode, from ...graph.Node) (region, error) {
	_, err := f.spread(p, direction, origin, m, from...)
	found := region{slices.Clone(f.sides[direction].visits), map[place]bool{}}
	for _, v := range found.visits {
		found.has[place{v.node, v.state}] = true
	}
	return found, err
}

// Gap explains why p does not lead from one node to another.
func (s *Searcher) Gap(p *Program, from, to graph.Node) (gap Gap, err error) {
	for depth := range maxUnmet {
		gap = Gap{Path: p.expr, To: to, Within: depth > 0}
		var regions [2]region
		for direction, start := range [...]graph.Node{Forward: from, Backward: to} {
			if start == Anywhere {
				continue
			}
			if regions[direction], gap.Ends[direction], err = s.frontier(p, Direction(direction), start); err != nil {
				return gap, err
			}
		}
		gap.Lapsed = s.lapsed(p, regions)
		p, to = unmet(p, regions)
		if p == nil {
			break
		}
	}
	return gap, nil
}

func (s *Searcher) frontier(p *Program, direction Direction, start graph.Node) (region, Frontier, error) {
	// From the far end the tests are left out, so that it shows what lies beyond one that fails.
	f, origin := s.ask(true), [...]graph.Node{Forward: start, Backward: noOrigin}[direction]
	s.Refill(frontierBudget)
	found, err := f.explore(p, direction, origin, certain, start)
	if err != nil && !errors.Is(err, ErrBudget) {
		return found, Frontier{}, err
	}
	front := Frontier{Partial: err != nil}
	var order []int32
	for i, v := range slices.Backward(found.visits) {
		if v.parent != noVisit && !s.isStandIn(v.node) && (v.key&detourKey == 0 || p.detour(v.key).kind == pathcond.Jump) {
			order = append(order, int32(i))
		}
	}
	slices.SortStableFunc(order, func(a, b int32) int {
		return (int(found.visits[b].state) - int(found.visits[a].state)) * (1 - 2*int(direction))
	})
	counted := map[graph.Node]bool{}
	for _, i := range order {
		if n := found.visits[i].node; !counted[n] {
			counted[n] = true
			if len(front.Reached) < maxReached {
				front.Reached = append(front.Reached, n)
			}
		}
	}
	front.Count, front.Walk = len(counted), Walk{Path: p.expr, Start: start}
	if len(order) == 0 {
		front.Needs = p.keysFrom(direction, p.starts[direction]...)
		return found, front, nil
	}
	front.Needs = p.keysFrom(direction, found.visits[order[0]].state)
	s.ask(true)
	s.Refill(frontierBudget)
	front.Walk.Steps, err = f.stepsTo(direction, order[0])
	return found, front, err
}

// stepsTo returns the walk from a side's start to one of its visits.
func (f *frame) stepsTo(direction Direction, at int32) ([]Step, error) {
	visits := f.sides[direction].visits
	var trail []visit
	for ; at != noVisit; at = visits[at].parent {
		trail = append(trail, visits[at])
	}
	var w Walk
	for i := len(trail) - 2; i >= 0; i-- {
		h := hop{trail[i+1].node, trail[i].node, trail[i].key}
		if h.key&detourKey == 0 {
			w.Steps = append(w.Steps, f.stepOver(h))
			continue
		}
		switch d := *f.program.detour(h.key); {
		case d.kind == pathcond.Jump:
			d.reversed = d.heading(direction) == Backward
			if err := f.showJump(&w, &d, h, map[goal]bool{}); err != nil && !errors.Is(err, ErrBudget) {
				return nil, err
			}
		case d.kind == pathcond.Widen && d.heading(direction) == Backward && len(w.Steps) > 0:
			w.Steps[len(w.Steps)-1].To = h.to
		}
	}
	return w.Steps, nil
}

// keysFrom returns the keys of the first edges that a search could follow from some states.
func (p *Program) keysFrom(direction Direction, states ...state) (keys []graph.Key) {
	states = slices.Clone(states)
	for i := 0; i < len(states); i++ {
		for _, m := range p.moves[direction][states[i]] {
			if m.key&detourKey == 0 && !slices.Contains(keys, m.key) {
				keys = append(keys, m.key)
			} else if m.key&detourKey != 0 && p.detour(m.key).kind != pathcond.Jump && !slices.Contains(states, m.to) {
				states = append(states, m.to)
			}
		}
	}
	return keys
}

// eachEdge visits the edges that a search could follow from where it has been.
func (s *Searcher) eachEdge(p *Program, direction Direction, found region, visit func(from graph.Node, half graph.Half, to state)) {
	var runs [][]graph.Half
	for _, v := range found.visits {
		for _, m := range p.moves[direction][v.state] {
			if m.key&detourKey != 0 {
				continue
			}
			runs = s.appendExtras(s.view.AppendRuns(runs[:0], v.node, m.key), v.node, m.key)
			for _, run := range runs {
				for _, half := range run {
					visit(v.node, half, m.to)
				}
			}
		}
	}
}

// lapsed prefers the edges that would complete a walk by themselves.
func (s *Searcher) lapsed(p *Program, regions [2]region) (all []Lapsed) {
	var joining []Lapsed
	s.ask(true)
	for direction, found := range regions {
		s.eachEdge(p, Direction(direction), found, func(n graph.Node, half graph.Half, to state) {
			if !half.Limited() || len(joining) == maxLapsed || s.judge(n, half).inForce != no {
				return
			}
			l, entries := linkOf(n, half), s.entries(n, half)
			copies := slices.Concat(entries[0], entries[1])
			last := slices.MaxFunc(copies, func(a, b graph.Entry) int { return cmp.Compare(a.Expires, b.Expires) })
			edge, list := Lapsed{l.from, l.to, l.key, last.Copy(), regions[1-direction].has[place{half.Far(), to}]}, &all
			if edge.Joins {
				list = &joining
			}
			if len(*list) < maxLapsed && !slices.Contains(*list, edge) {
				*list = append(*list, edge)
			}
		})
	}
	if len(joining) > 0 {
		return joining
	}
	return all
}

// unmet returns the test of an "&" that alone keeps the two searches apart, and where it was made.
func unmet(p *Program, regions [2]region) (*Program, graph.Node) {
	for _, v := range regions[Forward].visits {
		for _, m := range p.moves[Forward][v.state] {
			if m.key&detourKey == 0 || p.detour(m.key).kind != pathcond.Require {
				continue
			}
			if next := (place{v.node, m.to}); regions[Backward].has[next] && !regions[Forward].has[next] {
				return p.detour(m.key).other, v.node
			}
		}
	}
	return nil, 0
}
