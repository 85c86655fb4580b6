package pathcond

import (
	"iter"
	"strings"
)

var symbols = map[Op]string{Choice: " | ", Sequence: " ; ", Plus: "+", Star: "*", Optional: "?"}

// String writes the condition with the fewest parentheses that keep its structure.
func (e *Expr) String() string {
	switch e.Op {
	case Self:
		return "self"
	case Name, History:
		return e.Text
	case Reverse:
		return "^" + e.Parts[0].within(Plus)
	case Plus, Star, Optional:
		return e.Parts[0].within(Plus) + symbols[e.Op]
	default:
		parts := make([]string, len(e.Parts))
		for i, part := range e.Parts {
			parts[i] = part.within(e.Op + 1)
		}
		return strings.Join(parts, symbols[e.Op])
	}
}

func (e *Expr) within(loosest Op) string {
	if e.Op < loosest {
		return "(" + e.String() + ")"
	}
	return e.String()
}

// Leaves yields each Name and History in e, from left to right.
func (e *Expr) Leaves() iter.Seq[*Expr] {
	return func(yield func(*Expr) bool) { e.yieldLeaves(yield) }
}

func (e *Expr) yieldLeaves(yield func(*Expr) bool) bool {
	if e.Op == Name || e.Op == History {
		return yield(e)
	}
	for _, part := range e.Parts {
		if !part.yieldLeaves(yield) {
			return false
		}
	}
	return true
}
