package pip

import (
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// An Addition is an edge to store. If the store has it already and it has not expired,
// only the terms that are given change: a zero field leaves its term as it is.
// Another condition, or none, also clears the parameters.
type Addition struct {
	Edge
	// These remove a term from the stored edge.
	ClearExpires, ClearCondition, ClearParams bool
}

func (a Addition) merge(given, old store.Terms) store.Terms {
	if given.Expires.IsZero() && !a.ClearExpires {
		given.Expires = old.Expires
	}
	if given.Condition == "" && !a.ClearCondition {
		given.Condition = old.Condition
	}
	if given.Params == "" && !a.ClearParams && given.Condition == old.Condition {
		given.Params = old.Params
	}
	return given
}

// A writePlan is what a write does to the store's copies. A job's check makes it, which changes nothing, and its apply applies it.
type writePlan struct {
	t   *transaction
	now time.Time
	// after has the terms that each relationship which the write touches will have: nil for one that is removed.
	after map[store.Relationship]*store.Terms
	order []store.Relationship
	tally Tally
}

func newWritePlan(t *transaction) *writePlan {
	return &writePlan{t: t, now: t.Clock.Now(), after: map[store.Relationship]*store.Terms{}}
}

// include plans some removals, and then some additions.
func (p *writePlan) include(add []Addition, remove []Relationship) error {
	for i, r := range remove {
		// A misspelt removal must not pass for a revocation, but a stored misfit can go.
		if err := p.t.Setup.Model.CheckEnds(r.From, r.Label, r.To); err != nil {
			if _, stored := p.t.stored(store.Relationship(r)); !stored {
				return fmt.Errorf("%w: remove[%d]: %w", ErrInvalid, i, err)
			}
		}
		if len(p.liveSpellings(r)) == 0 {
			p.tally.Absent = append(p.tally.Absent, i)
		}
	}
	if err := each(remove, p.remove); err != nil {
		return err
	}
	for i, a := range add {
		if err := p.add(a); err != nil {
			return fmt.Errorf("%w: add[%d]: %w", ErrInvalid, i, err)
		}
	}
	return nil
}

func (p *writePlan) apply() error {
	return each(p.order, func(r store.Relationship) error {
		terms := p.after[r]
		if terms == nil {
			return p.t.remove(r)
		}
		return p.t.write(store.Edge{Relationship: r, Terms: *terms})
	})
}

func (p *writePlan) remove(given Relationship) error {
	if len(p.liveSpellings(given)) > 0 {
		p.tally.Removed++
	}
	for _, r := range p.t.spellings(given) {
		for _, c := range p.t.CopiesOf(r) {
			if c.Holder != graph.TheStore && !c.Expired(p.now) {
				return fmt.Errorf("%w: remove %s from %s", ErrHeldByFile, Relationship(r), p.t.HolderName(c.Holder))
			}
		}
		p.set(r, nil)
	}
	return nil
}

func (p *writePlan) add(a Addition) error {
	given, err := a.pack()
	if err != nil {
		return err
	}
	spellings := p.liveSpellings(a.Relationship)
	if len(spellings) == 0 {
		spellings = append(spellings, given.Relationship)
	}
	changed := false
	for _, r := range spellings {
		old, stored := p.current(r)
		terms := given.Terms
		if !old.Expired(p.now) {
			terms = a.merge(terms, old)
		}
		if err := p.t.Setup.Model.CheckConditional(given.From, given.Label, given.To, terms.Condition, terms.Params); err != nil {
			return err
		}
		changed = changed || !stored || terms != old
		p.set(r, &terms)
	}
	if changed {
		p.tally.Added++
	}
	return nil
}

// current returns the store's copy as the write has left it so far.
func (p *writePlan) current(r store.Relationship) (terms store.Terms, stored bool) {
	planned, touched := p.after[r]
	if !touched {
		return p.t.stored(r)
	}
	if planned == nil {
		return store.Terms{}, false
	}
	return *planned, true
}

// liveSpellings returns the spellings of a relationship that are stored and have not expired.
func (p *writePlan) liveSpellings(given Relationship) []store.Relationship {
	return slices.DeleteFunc(p.t.spellings(given), func(r store.Relationship) bool {
		terms, stored := p.current(r)
		return !stored || terms.Expired(p.now)
	})
}

func (p *writePlan) set(r store.Relationship, terms *store.Terms) {
	if _, touched := p.after[r]; !touched {
		p.order = append(p.order, r)
	}
	p.after[r] = terms
}
