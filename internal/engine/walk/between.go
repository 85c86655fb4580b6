package walk

import (
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
)

// Between visits every edge that lies on a walk of p from one node to another, or on a walk that
// one of its tests asks about. It takes each test as passed, and each edge that is in doubt as in force.
func (s *Searcher) Between(p *Program, from, to graph.Node, visit func(graph.Edge)) error {
	s.passAll = true
	defer func() { s.passAll = false }()
	seen := map[goal]bool{}
	for todo := []goal{{program: p, from: from, to: to}}; len(todo) > 0; todo = todo[1:] {
		if g := todo[0]; !seen[g] {
			seen[g] = true
			more, err := s.between(g, visit)
			if err != nil {
				return err
			}
			todo = append(todo, more...)
		}
	}
	return nil
}

func (s *Searcher) between(g goal, visit func(graph.Edge)) (more []goal, err error) {
	p, f := g.program, s.ask(true)
	forward, err := f.explore(p, Forward, noOrigin, possible, g.from)
	backward := forward
	if err == nil && g.to != Anywhere {
		backward, err = f.explore(p, Backward, noOrigin, possible, g.to)
	}
	if err != nil {
		return nil, err
	}
	follow := func(n graph.Node, half graph.Half) {
		l := linkOf(n, half)
		visit(graph.Edge{From: l.from, Key: l.key, To: l.to})
	}
	s.eachEdge(p, Forward, forward, func(n graph.Node, half graph.Half, to state) {
		if backward.has[place{half.Far(), to}] {
			follow(n, half)
		}
	})
	for _, v := range forward.visits {
		for _, m := range p.moves[Forward][v.state] {
			if m.key&detourKey == 0 || !backward.has[place{v.node, v.state}] {
				continue
			}
			switch d := p.detour(m.key); {
			case d.kind == pathcond.Jump:
				fars, err := f.spread(d.other, d.heading(Forward), noOrigin, possible, v.node)
				if err != nil {
					return nil, err
				}
				for _, far := range fars {
					if backward.has[place{far, m.to}] {
						ends := [...]graph.Node{v.node, far}
						more = append(more, goal{program: d.other, from: ends[d.heading(Forward)], to: ends[1-d.heading(Forward)]})
					}
				}
			case !d.isTest() || !backward.has[place{v.node, m.to}]:
			case d.kind != pathcond.Every:
				more = append(more, goal{program: d.other, from: g.from, to: v.node})
			default:
				for _, key := range d.keys {
					for _, e := range s.edgesInto(d, v.node, []graph.Key{key}) {
						follow(e.far, graph.NewHalf(key, e.near))
						more = append(more, goal{program: d.other, from: g.from, to: s.startOf(d, e, g.from)})
					}
				}
			}
		}
	}
	return more, nil
}
