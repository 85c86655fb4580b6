package pathcond

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// MaxSteps bounds the labels in a condition once its named paths are written out.
	MaxSteps = 4096
	// maxParts stops named paths that double at each level but have no label.
	maxParts = 1 << 16
	// maxMoves bounds the pairs of steps that can follow each other, which could be the square of MaxSteps.
	maxMoves = 1 << 18
	// maxWork is a few seconds of compiling, over all the paths of a policy.
	maxWork = 1 << 25
)

var (
	errTooLarge = fmt.Errorf("the path is too large once its named paths are written out: "+
		"the limits are %d labels, %d parts and %d pairs of labels that can follow each other", MaxSteps, maxParts, maxMoves)
	errTooMuch = errors.New("the policy's paths are too large together, once their named paths are written out")
)

// A Library compiles conditions that share named paths. A name that it lacks is a label.
type Library struct {
	model     *schema.Model
	named     map[string]*Expr
	recursive map[*Expr]bool // the names by which a path leads back to itself
	prefixes  map[*Expr][]Move

	automata map[*Expr]*Automaton
	waiting  []*Automaton
	work     int
}

// NewLibrary checks how the named paths use each other. The Field of each problem is a path's name.
func NewLibrary(model *schema.Model, named map[string]*Expr) (*Library, problem.List) {
	l := &Library{model: model, named: named, recursive: map[*Expr]bool{}, prefixes: map[*Expr][]Move{}, automata: map[*Expr]*Automaton{}}
	if problems := l.findRecursion(); len(problems) > 0 {
		return nil, problems
	}
	return l, nil
}

// Compile builds the automaton of e, and those that it uses.
func (l *Library) Compile(e *Expr) (*Automaton, error) {
	whole := l.automaton(e)
	for ; len(l.waiting) > 0; l.waiting = l.waiting[1:] {
		a := l.waiting[0]
		b := &builder{library: l, states: make([]state, 1), ends: map[start]int{}}
		end := b.build(a.Expr, 0, false)
		b.finish(a, end)
		if b.tooLarge() {
			b.err = errTooLarge
		}
		if l.work > maxWork {
			b.err = errTooMuch
		}
		if b.err != nil {
			// Others may point to this unfinished automaton.
			l.waiting, l.automata, l.prefixes = nil, map[*Expr]*Automaton{}, map[*Expr][]Move{}
			return nil, b.err
		}
	}
	return whole, nil
}

// automaton returns the one for e, which may be built only later, as it can use itself.
func (l *Library) automaton(e *Expr) *Automaton {
	key := e
	if e.Op == Name && l.named[e.Text] != nil {
		key = l.named[e.Text]
	}
	if a := l.automata[key]; a != nil {
		return a
	}
	a := &Automaton{Expr: e}
	l.automata[key] = a
	l.waiting = append(l.waiting, a)
	return a
}

// A builder makes an automaton with empty moves. State 0 is the origin: nothing leads back to it.
type builder struct {
	library      *Library
	states       []state
	steps        []Move
	ends         map[start]int
	parts, moves int
	err          error
}

type state struct{ empty, steps []int }

// A start is a named path, or a type's wildcard, that leads on from a state. Each is built once,
// so a path that uses itself at its start meets its own end state, and becomes a loop.
type start struct {
	name     string
	wildcard bool
	from     int
	// flipped tells the two halves of "^p ; p" apart. Both are built from the state between them.
	flipped bool
}

func (b *builder) tooLarge() bool {
	return b.parts > maxParts || len(b.steps) > MaxSteps || b.moves > maxMoves || b.library.work > maxWork
}

func (b *builder) newState() int {
	b.states = append(b.states, state{})
	return len(b.states) - 1
}

func (b *builder) link(from, to int, flipped bool) {
	if flipped {
		from, to = to, from
	}
	b.states[from].empty = append(b.states[from].empty, to)
}

// step adds a move to a new state, and returns that.
func (b *builder) step(from int, move Move, flipped bool) int {
	end := b.newState()
	move.To = end
	if flipped {
		from, move.To, move.Reversed = end, from, true
	}
	b.states[from].steps = append(b.states[from].steps, len(b.steps))
	b.steps = append(b.steps, move)
	return end
}

// build returns the state that e leads to from another. Under an odd number of reversals
// it is flipped: each move that it adds points the other way.
func (b *builder) build(e *Expr, from int, flipped bool) (end int) {
	b.library.work++
	b.parts++
	if b.tooLarge() {
		return from
	}
	switch e.Op {
	case Self:
		return from
	case Name, History:
		if b.library.named[e.Text] != nil {
			return b.namedPath(e.Text, from, flipped)
		}
		return b.label(e.Text, from, flipped)
	case Sequence:
		for _, part := range e.Parts {
			from = b.build(part, from, flipped)
		}
		return from
	case Choice, Optional:
		end = b.newState()
		if e.Op == Optional {
			b.link(from, end, flipped)
		}
		for _, part := range e.Parts {
			b.link(b.build(part, from, flipped), end, flipped)
		}
		return end
	case Reverse:
		end = b.newState()
		b.link(from, b.build(e.Parts[0], end, !flipped), flipped)
		return end
	case Plus, Star:
		loop := b.newState()
		b.link(from, loop, flipped)
		end = b.build(e.Parts[0], loop, flipped)
		b.link(end, loop, flipped)
		if e.Op == Star {
			return loop
		}
		return end
	}
	if from != 0 {
		return b.step(from, Move{Kind: Jump, Other: b.library.automaton(e)}, flipped)
	}
	return b.guarded(e)
}

func (b *builder) namedPath(name string, from int, flipped bool) int {
	key := start{name: name, from: from, flipped: flipped}
	end, built := b.ends[key]
	if !built {
		end = b.newState()
		b.ends[key] = end
		b.link(b.build(b.library.named[name], from, flipped), end, flipped)
	}
	return end
}

func (b *builder) label(label string, from int, flipped bool) int {
	end := b.step(from, Move{Label: label}, flipped)
	for _, typ := range b.library.model.Labels[label].Wildcards() {
		key := start{name: typ, wildcard: true, from: from, flipped: flipped}
		if _, built := b.ends[key]; !built {
			b.ends[key] = b.step(from, Move{Kind: Widen, Label: typ}, flipped)
		}
		b.link(b.step(b.ends[key], Move{Label: label}, flipped), end, flipped)
	}
	return end
}

// guarded builds &, - or all at the origin. With that end fixed, each is a walk and then tests on one entity.
func (b *builder) guarded(e *Expr) int {
	walked, kind := 0, Forbid
	if e.Op == Both {
		// A recursive part is a loop when walked, but a search within a search when tested.
		walked, kind = max(0, slices.IndexFunc(e.Parts, b.library.isRecursive)), Require
	}
	end := b.build(e.Parts[walked], 0, false)
	if e.Op == All {
		for _, test := range b.everyTests(e) {
			end = b.step(end, test, false)
		}
	}
	for i, part := range e.Parts {
		if i != walked {
			end = b.step(end, Move{Kind: kind, Other: b.library.automaton(part)}, false)
		}
	}
	return end
}

// everyTests returns a test for each label that ends a branch of all.
func (b *builder) everyTests(all *Expr) []Move {
	if tests, made := b.library.prefixes[all]; made {
		return tests
	}
	var tests []Move
	var prefixes []*Expr
	for _, branch := range all.Branches() {
		prefix, label, reversed := branch.LastStep()
		if label == nil || b.library.named[label.Text] != nil {
			b.err = fmt.Errorf("each branch in all( ) must end in one label, and %.140q does not", branch)
			return nil
		}
		test := Move{Kind: Every, Label: label.Text, Reversed: reversed && !b.library.model.Labels[label.Text].Symmetric}
		at := slices.Index(tests, test)
		if at < 0 {
			at = len(tests)
			tests = append(tests, test)
			prefixes = append(prefixes, &Expr{Op: Choice})
		}
		prefixes[at].Parts = append(prefixes[at].Parts, prefix)
	}
	for i, prefix := range prefixes {
		if len(prefix.Parts) == 1 {
			prefix = prefix.Parts[0]
		}
		tests[i].Other = b.library.automaton(prefix)
	}
	b.library.prefixes[all] = tests
	return tests
}
