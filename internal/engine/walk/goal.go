package walk

import (
	"fmt"

	"github.com/rppm/rppm/internal/engine/graph"
)

// maxDepth bounds searches within searches. Only a path that uses itself within all( ), or
// on both sides of &, nests with the data; each level takes some ten kilobytes.
const maxDepth = 1000

var errTooDeep = fmt.Errorf("%w: searches within searches are more than %d deep", ErrBudget, maxDepth)

// A goal asks whether a program leads from one node to another.
type goal struct {
	program  *Program
	from, to graph.Node
	mode     mode
}

// An answer is proved, refuted, or else the goal's place among the open ones.
type answer int

const (
	proved  answer = -1
	refuted answer = -2
)

func (f *frame) within() (*frame, error) {
	if f.depth == maxDepth {
		return nil, errTooDeep
	}
	if f.inner == nil {
		f.inner = &frame{Searcher: f.Searcher, depth: f.depth + 1}
	}
	return f.inner, nil
}

// prove reports whether p leads from the origin to n.
//
// A goal that leads back to itself gains nothing by that, so there it counts as false. A failure
// that rested on such a guess stays open: it is forgotten if the guess proves wrong, and is final
// once the first goal of its cycle fails. No cycle passes a negation, so a success is always final.
func (f *frame) prove(p *Program, n graph.Node, m mode) (bool, error) {
	s := f.Searcher
	if s.deadEnd(p, n) {
		return false, nil
	}
	g := goal{p, f.origin, n, m}
	if known, asked := s.goals[g]; asked {
		if known >= 0 {
			s.restsOn = min(s.restsOn, int(known))
		}
		return known == proved, nil
	}
	inner, err := f.within()
	if err != nil {
		return false, err
	}
	place, outer := len(s.open), s.restsOn
	s.goals[g], s.restsOn = answer(place), place
	s.open = append(s.open, g)
	found, err := inner.connects(p, g.from, n, m)
	switch {
	case err != nil:
		return false, err
	case found:
		for _, guessed := range s.open[place:] {
			delete(s.goals, guessed)
		}
		s.goals[g] = proved
	case s.restsOn < place:
		s.restsOn = min(s.restsOn, outer)
		return false, nil
	default:
		for _, failed := range s.open[place:] {
			s.goals[failed] = refuted
		}
	}
	s.open, s.restsOn = s.open[:place], outer
	return found, nil
}

// deadEnd reports that no edge at n could end a walk of p. Most entities have no ban, so most tests stop here.
func (s *Searcher) deadEnd(p *Program, n graph.Node) bool {
	var room [1][]graph.Half
	for _, key := range p.lastKeys {
		if len(s.appendExtras(s.view.AppendRuns(room[:0], n, key), n, key)) > 0 {
			return false
		}
	}
	for _, key := range p.lastKeys {
		s.Footprint.DependOn(n, key, graph.Addition)
	}
	return p.lastKeys != nil
}

func (s *Searcher) forgetGoals() {
	clear(s.goals)
	s.open = s.open[:0]
}
