package pathcond

// A Bearing holds the labels that a condition reads, by what one more edge under each can do to it.
type Bearing struct {
	For     map[string]bool // can make it hold
	Against map[string]bool // can make it fail
}

// Bearing looks into named paths, for which named returns their conditions. For a label it returns nil.
func (e *Expr) Bearing(named func(name string) *Expr) Bearing {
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
		for _, part := range e.Parts {
			visit(part, against)
		}
	}
	visit(e, false)
	return Bearing{For: labels[false], Against: labels[true]}
}
