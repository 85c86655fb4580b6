package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/graph"
)

// A visit is an entity reached in some state.
type visit struct {
	node   graph.Node
	state  state
	parent int32     // the visit before it on the same side, or noVisit
	key    graph.Key // of the edge from the parent
}

const noVisit = -1

// A visitID is an index into a side's visits, with the side's direction in the lowest bit.
type visitID uint32

// A side is the search from one end.
type side struct {
	visits []visit // also the queue, from next on
	next   int
	// runs are the edges out of visits[next], with the state that each run leads to.
	runs    [][]graph.Half
	targets []state
	// cost is the work done so far plus that of following runs.
	cost int
}

func (d *side) exhausted() bool { return d.next == len(d.visits) }

// Connects reports whether p leads from one node to the other. It always advances
// the side that will then have cost less, so it costs at most twice the narrow side.
func (s *Searcher) Connects(p *Program, from, to graph.Node) (bool, error) {
	s.begin(p)
	met := s.start(Forward, from) || s.start(Backward, to)
	for !met {
		direction := Forward
		if s.sides[Backward].cost < s.sides[Forward].cost {
			direction = Backward
		}
		var err error
		if met, err = s.advance(direction, false); err != nil {
			return false, err
		}
		if !met && s.sides[direction].exhausted() {
			s.dependOnAbsence(direction)
			return false, nil
		}
	}
	s.dependOnWalk()
	return true, nil
}

// LeadsAnywhere reports whether p leads from a node to any node.
func (s *Searcher) LeadsAnywhere(p *Program, from graph.Node) (bool, error) {
	s.begin(p)
	s.start(Forward, from)
	s.meeting = [2]int32{Forward: 0, Backward: noVisit}
	for found := p.ends[Forward][0]; !found; {
		if s.sides[Forward].exhausted() {
			s.dependOnAbsence(Forward)
			return false, nil
		}
		var err error
		if found, err = s.advance(Forward, true); err != nil {
			return false, err
		}
	}
	s.dependOnWalk()
	return true, nil
}

// Reach returns, sorted, the nodes that p leads to from any of from; or, Backward,
// the nodes from which it leads to any of them.
func (s *Searcher) Reach(p *Program, direction Direction, from ...graph.Node) ([]graph.Node, error) {
	s.begin(p)
	s.start(direction, from...)
	d := &s.sides[direction]
	for !d.exhausted() {
		if _, err := s.advance(direction, false); err != nil {
			return nil, err
		}
	}
	var reached []graph.Node
	for _, v := range d.visits {
		if p.ends[direction][v.state] {
			reached = append(reached, v.node)
		}
	}
	slices.Sort(reached)
	return slices.Compact(reached), nil
}

func (s *Searcher) begin(p *Program) {
	s.program = p
	s.seen.reset()
	for i := range s.sides {
		d := &s.sides[i]
		d.visits, d.next, d.cost = d.visits[:0], 0, 0
	}
}

func (s *Searcher) start(direction Direction, nodes ...graph.Node) (met bool) {
	for _, n := range nodes {
		for _, first := range s.program.starts[direction] {
			if s.reach(direction, visit{node: n, state: first, parent: noVisit}) {
				return true
			}
		}
	}
	s.look(direction)
	return false
}

// reach queues a visit if it is new, and reports whether the other side has been there.
func (s *Searcher) reach(direction Direction, v visit) (met bool) {
	d := &s.sides[direction]
	index := int32(len(d.visits))
	earlier, found := s.seen.add(v.node, v.state, visitID(index)<<1|visitID(direction))
	if found && Direction(earlier&1) == direction {
		return false
	}
	d.visits = append(d.visits, v)
	if found {
		s.meeting[direction], s.meeting[1-direction] = index, int32(earlier>>1)
	} else {
		s.Visited++
	}
	return found
}

// look finds the edges out of a side's next visit, without following them.
func (s *Searcher) look(direction Direction) {
	d := &s.sides[direction]
	d.runs, d.targets = d.runs[:0], d.targets[:0]
	if d.exhausted() {
		return
	}
	v := d.visits[d.next]
	d.cost++
	for _, m := range s.program.moves[direction][v.state] {
		d.runs = s.view.AppendRuns(d.runs, v.node, m.key)
		if len(s.assumed) > 0 {
			d.runs = appendAssumed(d.runs, s.assumed[v.node], m.key)
		}
		for _, run := range d.runs[len(d.targets):] {
			d.targets = append(d.targets, m.to)
			d.cost += len(run)
		}
	}
}

func appendAssumed(runs [][]graph.Half, assumed []graph.Half, key graph.Key) [][]graph.Half {
	for i, half := range assumed {
		if half.Key() == key {
			runs = append(runs, assumed[i:i+1])
		}
	}
	return runs
}

// advance follows the edges that look found. It stops when it meets the other
// side or, if anyEnd is set, arrives in a state that ends the program.
func (s *Searcher) advance(direction Direction, anyEnd bool) (stopped bool, err error) {
	if err := s.spend(); err != nil {
		return false, err
	}
	d := &s.sides[direction]
	for i, run := range d.runs {
		to := d.targets[i]
		for _, half := range run {
			if err := s.spend(); err != nil {
				return false, err
			}
			s.Considered++
			if s.reach(direction, visit{half.Far(), to, int32(d.next), half.Key()}) {
				return true, nil
			}
			if anyEnd && s.program.ends[direction][to] {
				s.meeting[direction] = int32(len(d.visits) - 1)
				return true, nil
			}
		}
	}
	d.next++
	s.look(direction)
	return false, nil
}
