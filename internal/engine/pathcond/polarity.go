package pathcond

// A Polarity sorts the labels that a condition reads by what one more edge under each can do to it.
type Polarity struct {
	For     map[string]bool // can make it true
	Against map[string]bool // can make it false
}

// Polarity looks into named paths, for which named returns their conditions. For a label it returns nil.
func (e *Expr) Polarity(named func(name string) *Expr) Polarity {
	labels := map[bool]map[string]bool{false: {}, true: {}}
	entered := map[bool]map[string]bool{false: {}, true: {}}
	var visit func(e *Expr, against bool)
	visit = func(e *Expr, against bool) {
		if e.Op == Name || e.Op == History {
			if inner := named(e.Text); inner == nil {
				labels[against][e.Text] = true
			} else if !entered[against][e.Text] {
				entered[against][e.Text] = true
				visit(inner, against)
			}
		}
		for i, part := range e.Parts {
			visit(part, against != (e.Op == Except && i > 0))
		}
		if e.Op == All {
			// Each edge under a branch's last label is one more that has to be reached.
			for _, last := range e.Parts[0].lastSteps() {
				visit(last, !against)
			}
		}
	}
	visit(e, false)
	return Polarity{For: labels[false], Against: labels[true]}
}

func (e *Expr) lastSteps() (steps []*Expr) {
	switch e.Op {
	case Sequence:
		return e.Parts[len(e.Parts)-1].lastSteps()
	case Choice:
		for _, branch := range e.Parts {
			steps = append(steps, branch.lastSteps()...)
		}
		return steps
	default:
		return []*Expr{e}
	}
}
