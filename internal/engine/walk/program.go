// Package walk finds walks through a graph that satisfy path conditions.
//
// It searches the product of the graph and a condition's automaton from both ends,
// visiting each (entity, state) once. A test, such as the right side of "-", is a search
// within the search. A search has three results: found, absent, or an error because it
// gave up or cannot tell. An error never means absent.
package walk

import (
	"math/bits"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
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
	// onward has, by direction, the phases that each phase can lead to, itself included.
	onward [2][phaseCount]phases

	expr    *pathcond.Expr
	detours []detour
	guarded bool // some of the detours are tests
	// lastKeys, unless nil, are those of which every walk follows one backward from its end.
	lastKeys []graph.Key
}

// A phase is a state or, in a program with very many, a few that are neighbours.
// Phases rise from the start of a condition to its end, but for loops.
type phase uint8

// phases is a set of them.
type phases uint64

const (
	phaseCount = 64
	everyPhase = ^phases(0)
)

func (p phase) set() phases { return 1 << (p % phaseCount) }

func (p *Program) phaseOf(s state) phase {
	if count := len(p.ends[Forward]); count > phaseCount {
		return phase(int(s) * phaseCount / count)
	}
	return phase(s)
}

func (p *Program) reachable(direction Direction, from phases) (all phases) {
	for ; from != 0; from &= from - 1 {
		all |= p.onward[direction][bits.TrailingZeros64(uint64(from))]
	}
	return all
}

// close makes onward transitive, by Warshall's algorithm.
func (p *Program) close() {
	for direction := range p.onward {
		onward := &p.onward[direction]
		for via := range phase(phaseCount) {
			onward[via] |= via.set()
			for from := range onward {
				if onward[from]&via.set() != 0 {
					onward[from] |= onward[via]
				}
			}
		}
	}
}

type state uint16

type move struct {
	key graph.Key
	to  state
}
