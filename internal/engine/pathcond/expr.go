package pathcond

import (
	"iter"
	"strings"
)

var symbols = map[Op]string{Both: " & ", Except: " - ", Choice: " | ", Sequence: " ; ", Plus: "+", Star: "*", Optional: "?"}

// String writes the condition with the fewest parentheses that keep its structure.
func (e *Expr) String() string {
	switch e.Op {
	case Self:
		return "self"
	case Name, History:
		return e.Text
	case All:
		return "all(" + e.Parts[0].String() + ")"
	case Reverse:
		return "^" + e.Parts[0].within(Plus)
	case Plus, Star, Optional:
		return e.Parts[0].within(Plus) + symbols[e.Op]
	default:
		parts := make([]string, len(e.Parts))
		for i, part := range e.Parts {
			parts[i] = part.within(max(e.Op+1, Choice))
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

// Branches returns the alternatives within an All.
func (e *Expr) Branches() []*Expr {
	if inner := e.Parts[0]; inner.Op == Choice {
		return inner.Parts
	}
	return e.Parts
}

// LastStep splits a branch into the name that ends it, if one does, and all before that.
func (e *Expr) LastStep() (prefix, name *Expr, reversed bool) {
	prefix, name = &Expr{Op: Self}, e
	if e.Op == Sequence {
		last := len(e.Parts) - 1
		prefix, name = &Expr{Op: Sequence, Parts: e.Parts[:last]}, e.Parts[last]
		if last == 1 {
			prefix = e.Parts[0]
		}
	}
	if name.Op == Reverse {
		name, reversed = name.Parts[0], true
	}
	if name.Op != Name {
		return nil, nil, false
	}
	return prefix, name, reversed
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
