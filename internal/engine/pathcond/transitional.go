package pathcond

// Bearing is Polarity.
type Bearing = Polarity

// Bearing is Polarity.
func (e *Expr) Bearing(named func(name string) *Expr) Polarity { return e.Polarity(named) }
