package pathcond

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/text/problem"
)

// A use is one named path's mention of another.
type use struct {
	leaf             *Expr
	atStart, negated bool
}

func (l *Library) appendUses(uses []use, e *Expr, atStart, negated bool) []use {
	if e.Op == Name && l.named[e.Text] != nil {
		return append(uses, use{e, atStart, negated})
	}
	for i, part := range e.Parts {
		moved := e.Op == Reverse || e.Op == Plus || e.Op == Star || e.Op == Sequence && i > 0
		uses = l.appendUses(uses, part, atStart && !moved, negated || e.Op == Except && i > 0)
	}
	return uses
}

// findRecursion marks the uses by which a path leads back to itself, and refuses
// those that have no single meaning or that no automaton can run.
func (l *Library) findRecursion() (problems problem.List) {
	names := slices.Sorted(maps.Keys(l.named))
	c := &components{uses: map[string][]use{}, index: map[string]int{}, component: map[string]string{}}
	for _, name := range names {
		c.uses[name] = l.appendUses(nil, l.named[name], true, false)
	}
	for _, name := range names {
		c.visit(name)
	}
	for _, name := range names {
		for _, u := range c.uses[name] {
			if c.component[u.leaf.Text] != c.component[name] {
				continue
			}
			l.recursive[u.leaf] = true
			through := ""
			if u.leaf.Text != name {
				through = fmt.Sprintf(" through %q", u.leaf.Text)
			}
			fault := problem.Problem{Field: name, Offset: u.leaf.Column}
			switch {
			case u.negated:
				fault.Message = fmt.Sprintf("path %q excludes itself%s, so it has no single meaning", name, through)
			case !u.atStart:
				fault.Message = fmt.Sprintf(`path %q refers to itself%s, but not at its start: it cannot do so after ";" or under ^, + or *`,
					name, through)
			default:
				continue
			}
			problems = append(problems, fault)
		}
	}
	return problems
}

// components finds the sets of paths that all use one another, by Tarjan's algorithm.
type components struct {
	uses      map[string][]use
	index     map[string]int
	stack     []string
	component map[string]string // one name for the whole set
}

// visit returns the lowest place in the stack that name leads to.
func (c *components) visit(name string) (low int) {
	if _, done := c.component[name]; done {
		return len(c.stack)
	}
	if at, open := c.index[name]; open {
		return at
	}
	at := len(c.stack)
	c.index[name], low = at, at
	c.stack = append(c.stack, name)
	for _, u := range c.uses[name] {
		low = min(low, c.visit(u.leaf.Text))
	}
	if low == at {
		for _, member := range c.stack[at:] {
			c.component[member] = name
		}
		c.stack = c.stack[:at]
	}
	return low
}

func (l *Library) isRecursive(e *Expr) bool {
	return l.recursive[e] || slices.ContainsFunc(e.Parts, l.isRecursive)
}
