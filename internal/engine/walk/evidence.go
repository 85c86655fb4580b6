package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
)

// A list is the edges of one node under one key.
type list struct {
	node graph.Node
	key  graph.Key
}

// dependOnAbsence notes what proves that there is no walk: the search ran out of
// edges, and only a new one in a list that it followed could take it further.
func (s *Searcher) dependOnAbsence() {
	for _, l := range s.followed {
		s.Footprint.DependOn(l.node, l.key, graph.Addition)
	}
}

// dependOnWalk notes what proves that there is a walk: its edges.
func (s *Searcher) dependOnWalk() {
	for direction, at := range s.meeting {
		visits := s.sides[direction].visits
		for ; at != noVisit && visits[at].parent != noVisit; at = visits[at].parent {
			s.Footprint.DependOn(visits[visits[at].parent].node, visits[at].key, graph.Removal)
		}
	}
}

// A Step follows one edge of a walk.
type Step struct {
	Key graph.Key
	To  graph.Node
}

// LastWalk returns the walk that the last search found.
func (s *Searcher) LastWalk() []Step {
	var steps []Step
	forward, backward := s.sides[Forward].visits, s.sides[Backward].visits
	for v := forward[s.meeting[Forward]]; v.parent != noVisit; v = forward[v.parent] {
		steps = append(steps, Step{v.key, v.node})
	}
	slices.Reverse(steps)
	if s.meeting[Backward] != noVisit {
		for v := backward[s.meeting[Backward]]; v.parent != noVisit; v = backward[v.parent] {
			steps = append(steps, Step{v.key.Reverse(), backward[v.parent].node})
		}
	}
	return steps
}
