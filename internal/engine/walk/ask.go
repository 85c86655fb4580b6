package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
)

// Connects reports whether p leads from one node to the other. If that depends
// on edges that may or may not be in force, its error is an *Unknown.
func (s *Searcher) Connects(p *Program, from, to graph.Node) (bool, error) {
	f := s.ask(true)
	found, err := f.connects(p, from, to, certain)
	if found || err != nil || len(s.doubts) == 0 {
		return found, err
	}
	return false, s.unknownIf(f.connects(p, from, to, possible))
}

// LeadsAnywhere is Connects to any node.
func (s *Searcher) LeadsAnywhere(p *Program, from graph.Node) (bool, error) {
	f := s.ask(true)
	found, err := f.leadsAnywhere(p, from, certain)
	if found || err != nil || len(s.doubts) == 0 {
		return found, err
	}
	return false, s.unknownIf(f.leadsAnywhere(p, from, possible))
}

// Reach returns, sorted, the nodes that p leads to from any of from; or, Backward, the
// nodes from which it leads to any of them. If any node is in doubt, its error is an *Unknown.
// It is for walls, so it sees neither the edges that a caller claims nor its parameters.
func (s *Searcher) Reach(p *Program, direction Direction, from ...graph.Node) ([]graph.Node, error) {
	f := s.ask(false)
	reached, err := f.reachNamed(p, direction, certain, from)
	if err != nil || len(s.doubts) == 0 {
		return reached, err
	}
	more, err := f.reachNamed(p, direction, possible, from)
	if err := s.unknownIf(len(more) > len(reached), err); err != nil {
		return nil, err
	}
	return reached, nil
}

// Candidates returns all the nodes that Connects might join to one, and perhaps others.
func (s *Searcher) Candidates(p *Program, direction Direction, from graph.Node) ([]graph.Node, error) {
	f := s.ask(true)
	reached, err := f.spread(p, direction, noOrigin, possible, from)
	f.dependOnAbsence() // of any others
	return s.withoutStandIns(reached), err
}

// ask readies the searcher for a new question, and returns the outermost frame.
func (s *Searcher) ask(heedCaller bool) *frame {
	seeClaims := heedCaller && len(s.claimed) > 0
	// A goal that is settled hides the doubts that its search met, and knows nothing of claims or parameters.
	if len(s.doubts) > 0 || len(s.open) > 0 || seeClaims != s.seeClaims || len(s.clauses) > 0 && heedCaller != s.seeParams {
		s.forgetGoals()
	}
	s.seeClaims, s.seeParams, s.doubts = seeClaims, heedCaller, s.doubts[:0]
	return &s.outermost
}

// connects always advances the side that will then have cost less, so its cost follows the narrow side.
//
// A walk that is still to be found passes a visit that waits on the forward side and,
// later, one that waits on the backward side. So each side can ignore the phases that
// the other has closed: for member* ; viewer ; contains*, once the folders above a
// document are known, nothing goes down from the user's groups into folders.
func (f *frame) connects(p *Program, from, to graph.Node, m mode) (bool, error) {
	f.begin(p, from, m)
	return f.meet(from, to)
}

func (f *frame) meet(from, to graph.Node) (bool, error) {
	forward, backward := &f.sides[Forward], &f.sides[Backward]
	met := f.start(Forward, from) || f.start(Backward, to)
	for !met {
		f.narrow(Forward)
		f.narrow(Backward)
		if forward.waiting == 0 || backward.waiting == 0 {
			f.dependOnAbsence()
			return false, nil
		}
		direction := Forward
		if f.look(Backward) < f.look(Forward) {
			direction = Backward
		}
		var err error
		if met, err = f.advance(direction); err != nil {
			return false, err
		}
	}
	f.dependOnWalk()
	return true, nil
}

func (f *frame) leadsAnywhere(p *Program, from graph.Node, m mode) (bool, error) {
	f.begin(p, from, m)
	f.start(Forward, from)
	f.anyEnd, f.meeting = true, [2]int32{Forward: 0, Backward: noVisit}
	for found := p.ends[Forward][0]; !found; {
		if f.sides[Forward].waiting == 0 {
			f.dependOnAbsence()
			return false, nil
		}
		var err error
		if found, err = f.advance(Forward); err != nil {
			return false, err
		}
	}
	f.dependOnWalk()
	return true, nil
}

// reachAll is Reach in one mode. A program's tests need an origin, so backward
// it first finds the origins that there would be without them, and then tries each.
func (f *frame) reachAll(p *Program, direction Direction, m mode, from []graph.Node) ([]graph.Node, error) {
	if !p.guarded {
		return f.spread(p, direction, noOrigin, m, from...)
	}
	var reached []graph.Node
	for _, n := range from {
		origin := n
		if direction == Backward {
			origin = noOrigin
		}
		found, err := f.spread(p, direction, origin, m, n)
		if err != nil {
			return nil, err
		}
		for _, far := range found {
			joined := true
			if direction == Backward {
				if joined, err = f.connects(p, far, n, m); err != nil {
					return nil, err
				}
			}
			if joined {
				reached = append(reached, far)
			}
		}
	}
	slices.Sort(reached)
	return slices.Compact(reached), nil
}

// spread searches from one end until there is nothing more to find.
func (f *frame) spread(p *Program, direction Direction, origin graph.Node, m mode, from ...graph.Node) ([]graph.Node, error) {
	f.begin(p, origin, m)
	f.start(direction, from...)
	d := &f.sides[direction]
	for d.waiting != 0 {
		if _, err := f.advance(direction); err != nil {
			return nil, err
		}
	}
	if f.depth > 0 {
		f.dependOnAll()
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
