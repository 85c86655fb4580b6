package pathcond

import (
	"encoding/binary"
	"iter"
	"slices"
)

// An Automaton accepts the walks that satisfy a condition. It starts in state 0, and
// has no empty moves. Its states rise from the start to the end, but for loops.
type Automaton struct {
	Expr  *Expr
	Moves [][]Move // by state
	Final []bool   // by state
}

// A Kind says what a move does.
type Kind uint8

// The three tests stay on one entity. They ask about it and the origin, where the whole walk began.
const (
	Follow  Kind = iota // an edge under Label
	Widen               // from an entity of the type Label to that type's wildcard
	Jump                // over a whole walk of Other, which has an origin of its own
	Require             // tests that Other leads here from the origin
	Forbid              // tests that it does not
	Every               // tests that each edge by which Label leads here is in force, and starts where Other leads
)

// A Move leads from one state to another.
type Move struct {
	Kind     Kind
	Label    string
	Reversed bool
	Other    *Automaton
	To       int
}

// AllMoves yields the moves of a and of the automata that it uses, but not of those in seen. It adds them to that.
func (a *Automaton) AllMoves(seen map[*Automaton]bool) iter.Seq[Move] {
	return func(yield func(Move) bool) {
		for queue := []*Automaton{a}; len(queue) > 0; queue = queue[1:] {
			if seen[queue[0]] {
				continue
			}
			seen[queue[0]] = true
			for _, moves := range queue[0].Moves {
				for _, move := range moves {
					if !yield(move) {
						return
					}
					if move.Other != nil {
						queue = append(queue, move.Other)
					}
				}
			}
		}
	}
}

// A closure is all that can happen from a state of a builder, once its empty moves are taken.
type closure struct {
	final bool
	steps []int // into builder.steps
}

// finish removes the empty moves, and makes one state of all with the same closure. A
// search visits each entity once for each state, so that often halves its work.
func (b *builder) finish(a *Automaton, end int) {
	var closures []closure
	closureOf, numbers, marks := map[int]int{}, map[string]int{}, make([]int, len(b.states))
	var order []int // of closures, each after those that it leads to
	var visit func(state int)
	visit = func(state int) {
		if _, done := closureOf[state]; done || b.tooLarge() {
			return
		}
		c := b.closure(state, end, marks)
		key := c.key()
		if number, found := numbers[key]; found {
			closureOf[state] = number
			return
		}
		number := len(closures)
		closureOf[state], numbers[key] = number, number
		closures = append(closures, c)
		for _, step := range slices.Backward(c.steps) {
			visit(b.steps[step].To)
		}
		order = append(order, number)
	}
	visit(0)
	if b.tooLarge() {
		return
	}
	slices.Reverse(order)
	place := make([]int, len(order))
	for state, number := range order {
		place[number] = state
	}
	a.Moves, a.Final = make([][]Move, len(order)), make([]bool, len(order))
	for state, number := range order {
		a.Final[state] = closures[number].final
		made := map[Move]bool{}
		for _, step := range closures[number].steps {
			move := b.steps[step]
			move.To = place[closureOf[move.To]]
			if !made[move] {
				made[move] = true
				a.Moves[state] = append(a.Moves[state], move)
			}
		}
	}
}

func (b *builder) closure(state, end int, marks []int) (c closure) {
	mark := state + 1
	marks[state] = mark
	for queue := []int{state}; len(queue) > 0; queue = queue[1:] {
		s := &b.states[queue[0]]
		c.final = c.final || queue[0] == end
		c.steps = append(c.steps, s.steps...)
		for _, next := range s.empty {
			if marks[next] != mark {
				marks[next] = mark
				queue = append(queue, next)
			}
		}
		b.library.work += 1 + len(s.empty) + len(s.steps)
	}
	b.moves += len(c.steps)
	slices.Sort(c.steps)
	return c
}

func (c closure) key() string {
	key := []byte{0}
	if c.final {
		key[0] = 1
	}
	for _, step := range c.steps {
		key = binary.AppendUvarint(key, uint64(step))
	}
	return string(key)
}
