// Package walk finds walks through a graph that satisfy path conditions.
//
// It searches the product of the graph and a condition's automaton, breadth first
// and without recursion, visiting each (entity, state) once. A search has three
// results: found, absent, or an error because it gave up. An error never means absent.
package walk

import (
	"github.com/rppm/rppm/internal/graph"
	"github.com/rppm/rppm/internal/pathcond"
	"github.com/rppm/rppm/internal/schema"
)

// A Direction says from which end of a condition a search starts.
type Direction uint8

// Forward runs from a condition's start to its end.
const (
	Forward Direction = iota
	Backward
)

// A Program is an automaton over graph keys, ready to run in either direction.
type Program struct {
	moves  [2][][]move // by direction, then state
	starts [2][]state  // by direction
	ends   [2][]bool   // by direction, then state
}

type state uint16

type move struct {
	key graph.Key
	to  state
}

// Bind turns labels into keys. A symmetric label becomes a move each way.
func Bind(a *pathcond.Automaton, model *schema.Model) (*Program, error) {
	count := len(a.Moves)
	p := &Program{
		moves:  [2][][]move{make([][]move, count), make([][]move, count)},
		starts: [2][]state{Forward: {0}},
		ends:   [2][]bool{a.Final, make([]bool, count)},
	}
	p.ends[Backward][0] = true
	for from, moves := range a.Moves {
		if a.Final[from] {
			p.starts[Backward] = append(p.starts[Backward], state(from))
		}
		for _, m := range moves {
			key, err := graph.KeyOf(m.Label)
			if err != nil {
				return nil, err
			}
			symmetric := model.Labels[m.Label].Symmetric
			if symmetric || !m.Reversed {
				p.add(state(from), key, state(m.To))
			}
			if symmetric || m.Reversed {
				p.add(state(from), key.Reverse(), state(m.To))
			}
		}
	}
	return p, nil
}

func (p *Program) add(from state, key graph.Key, to state) {
	p.moves[Forward][from] = append(p.moves[Forward][from], move{key, to})
	p.moves[Backward][to] = append(p.moves[Backward][to], move{key.Reverse(), from})
}
