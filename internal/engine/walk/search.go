package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
)

// A visitID is an index into a side's visits, with the side's direction in the lowest bit.
type visitID uint32

// Connects reports whether p leads from one node to the other. It always advances
// the side that will then have cost less, so its cost follows the narrow side.
//
// A walk that is still to be found passes a visit that waits on the forward side and,
// later, one that waits on the backward side. So each side can ignore the phases that
// the other has closed: for member* ; viewer ; contains*, once the folders above a
// document are known, nothing goes down from the user's groups into folders.
func (s *Searcher) Connects(p *Program, from, to graph.Node) (bool, error) {
	s.begin(p)
	forward, backward := &s.sides[Forward], &s.sides[Backward]
	for met := s.start(Forward, from) || s.start(Backward, to); !met; {
		s.narrow(Forward)
		s.narrow(Backward)
		if forward.waiting == 0 || backward.waiting == 0 {
			s.dependOnAbsence()
			return false, nil
		}
		direction := Forward
		if s.look(Backward) < s.look(Forward) {
			direction = Backward
		}
		var err error
		if met, err = s.advance(direction, false); err != nil {
			return false, err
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
		if s.sides[Forward].waiting == 0 {
			s.dependOnAbsence()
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
	for d.waiting != 0 {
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
	s.program, s.followed = p, s.followed[:0]
	s.seen.reset()
	s.sides[Forward].reset()
	s.sides[Backward].reset()
}

func (s *Searcher) start(direction Direction, nodes ...graph.Node) (met bool) {
	for _, n := range nodes {
		for _, first := range s.program.starts[direction] {
			if s.reach(direction, visit{node: n, state: first, parent: noVisit}) {
				return true
			}
		}
	}
	return false
}

// narrow tells the other side of any phases that this one has closed.
func (s *Searcher) narrow(direction Direction) {
	d, other := &s.sides[direction], &s.sides[1-direction]
	if open := s.program.reachable(direction, d.waiting); open != d.open {
		d.open, other.waiting, other.next = open, other.waiting&open, noVisit
	}
}

// reach queues a visit if it is new, and reports whether the other side has been there.
func (s *Searcher) reach(direction Direction, v visit) (met bool) {
	d := &s.sides[direction]
	index := int32(len(d.visits))
	earlier, found := s.seen.add(v.node, v.state, visitID(index)<<1|visitID(direction))
	if found && Direction(earlier&1) == direction {
		return false
	}
	v.behind = noVisit
	d.visits = append(d.visits, v)
	d.enqueue(s.program.phaseOf(v.state), index)
	if found {
		s.meeting[direction], s.meeting[1-direction] = index, int32(earlier>>1)
	} else {
		s.Visited++
	}
	return found
}

// look finds the edges out of a side's next visit, without following them, and
// returns what the side will have cost once it has.
func (s *Searcher) look(direction Direction) (cost int) {
	d := &s.sides[direction]
	if d.next != noVisit {
		return d.spent + d.pending
	}
	d.next, d.runs, d.targets, d.keys, d.pending = d.first(direction), d.runs[:0], d.targets[:0], d.keys[:0], 1
	v, useful := &d.visits[d.next], s.sides[1-direction].open
	for _, m := range s.program.moves[direction][v.state] {
		if useful&s.program.phaseOf(m.to).set() == 0 {
			continue
		}
		d.keys, d.runs = append(d.keys, m.key), s.view.AppendRuns(d.runs, v.node, m.key)
		if len(s.assumed) > 0 {
			d.runs = appendAssumed(d.runs, s.assumed[v.node], m.key)
		}
		for _, run := range d.runs[len(d.targets):] {
			d.targets = append(d.targets, m.to)
			d.pending += len(run)
		}
	}
	return d.spent + d.pending
}

func appendAssumed(runs [][]graph.Half, assumed []graph.Half, key graph.Key) [][]graph.Half {
	for i, half := range assumed {
		if half.Key() == key {
			runs = append(runs, assumed[i:i+1])
		}
	}
	return runs
}

// advance follows the edges out of a side's next visit. It stops when it meets the
// other side or, if anyEnd is set, arrives in a state that ends the program.
func (s *Searcher) advance(direction Direction, anyEnd bool) (stopped bool, err error) {
	if err := s.spend(); err != nil {
		return false, err
	}
	d := &s.sides[direction]
	d.spent = s.look(direction)
	from := d.visits[d.next]
	for _, key := range d.keys {
		s.followed = append(s.followed, list{from.node, key})
	}
	for i, run := range d.runs {
		to := d.targets[i]
		for _, half := range run {
			if err := s.spend(); err != nil {
				return false, err
			}
			s.Considered++
			if s.reach(direction, visit{node: half.Far(), state: to, parent: d.next, key: half.Key()}) {
				return true, nil
			}
			if anyEnd && s.program.ends[direction][to] {
				s.meeting[direction] = int32(len(d.visits) - 1)
				return true, nil
			}
		}
	}
	d.dequeue(s.program.phaseOf(from.state))
	return false, nil
}
