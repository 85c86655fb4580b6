package pathcond

import (
	"fmt"
	"slices"
)

const (
	// MaxSteps bounds the labels in a condition once its named paths are written
	// out. An automaton can have the square of this many moves.
	MaxSteps = 255
	// maxParts stops named paths that double at each level but hold no label.
	maxParts = 8192
)

// An Automaton accepts the label sequences of the walks that satisfy a condition.
// It starts in state 0 and has no empty moves.
type Automaton struct {
	Moves [][]Move // by state
	Final []bool   // by state
}

// A Move follows one edge.
type Move struct {
	Label    string
	Reversed bool
	To       int
}

// Compile builds the position automaton (Glushkov's) of e. A name that is not in
// named is a label. Named paths must not refer to themselves.
func Compile(e *Expr, named map[string]*Expr) (*Automaton, error) {
	c := &compiler{named: named, steps: []Move{{}}, follow: [][]int{nil}}
	whole := c.compile(e, false)
	if c.tooLarge() {
		return nil, fmt.Errorf("the path is too large once its named paths are written out: the limits are %d labels and %d parts", MaxSteps, maxParts)
	}
	c.follow[0] = whole.first
	final := make([]bool, len(c.steps))
	final[0] = whole.empty
	for _, position := range whole.last {
		final[position] = true
	}
	return c.merge(final), nil
}

type compiler struct {
	named  map[string]*Expr
	parts  int
	steps  []Move  // the label at each position; position 0 is the start
	follow [][]int // the positions that may come after each
}

// A fragment gives the positions where a sub-expression can begin and end.
type fragment struct {
	first, last []int
	empty       bool // it also holds from an entity to itself
}

func (c *compiler) tooLarge() bool { return c.parts > maxParts || len(c.steps)-1 > MaxSteps }

// compile pushes reversal down to the labels, which gives the paper's simple path conditions.
func (c *compiler) compile(e *Expr, reversed bool) fragment {
	if c.parts++; c.tooLarge() {
		return fragment{}
	}
	switch e.Op {
	case Self:
		return fragment{empty: true}
	case Name, History:
		if body, found := c.named[e.Text]; found {
			return c.compile(body, reversed)
		}
		position := []int{len(c.steps)}
		c.steps, c.follow = append(c.steps, Move{Label: e.Text, Reversed: reversed}), append(c.follow, nil)
		return fragment{first: position, last: position}
	case Reverse:
		return c.compile(e.Parts[0], !reversed)
	case Choice:
		var whole fragment
		for _, part := range e.Parts {
			f := c.compile(part, reversed)
			whole = fragment{union(whole.first, f.first), union(whole.last, f.last), whole.empty || f.empty}
		}
		return whole
	case Sequence:
		return c.sequence(e.Parts, reversed)
	default:
		f := c.compile(e.Parts[0], reversed)
		if e.Op != Optional {
			c.link(f.last, f.first)
		}
		f.empty = f.empty || e.Op != Plus
		return f
	}
}

func (c *compiler) sequence(parts []*Expr, reversed bool) fragment {
	whole := fragment{empty: true}
	for i := range parts {
		if reversed {
			i = len(parts) - 1 - i
		}
		next := c.compile(parts[i], reversed)
		c.link(whole.last, next.first)
		if whole.empty {
			whole.first = union(whole.first, next.first)
		}
		if next.empty {
			next.last = union(whole.last, next.last)
		}
		whole.last, whole.empty = next.last, whole.empty && next.empty
	}
	return whole
}

func (c *compiler) link(from, to []int) {
	for _, position := range from {
		c.follow[position] = union(c.follow[position], to)
	}
}

func union(a, b []int) []int {
	all := slices.Concat(a, b)
	slices.Sort(all)
	return slices.Compact(all)
}

// merge makes one state of all positions with the same future. A search visits
// each entity once for each state, so this often halves its work.
func (c *compiler) merge(final []bool) *Automaton {
	a := &Automaton{}
	states := map[string]int{}
	stateOf := make([]int, len(c.steps))
	var futures [][]int
	for position, follow := range c.follow {
		future := fmt.Sprint(final[position], follow)
		if _, found := states[future]; !found {
			states[future] = len(futures)
			futures, a.Final = append(futures, follow), append(a.Final, final[position])
		}
		stateOf[position] = states[future]
	}
	a.Moves = make([][]Move, len(futures))
	for state, follow := range futures {
		for _, position := range follow {
			move := c.steps[position]
			if move.To = stateOf[position]; !slices.Contains(a.Moves[state], move) {
				a.Moves[state] = append(a.Moves[state], move)
			}
		}
	}
	return a
}
