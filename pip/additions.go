package pip

import (
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// An Addition is an edge to store. If the store holds it already and it has not expired,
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

// A writePlan is what a write does to the store's copies. Making one changes nothing.
type writePlan struct {
	t   *transaction
	now time.Time
	// after holds what each edge that the write touches will be: nil for one that is removed.
	after map[store.Relationship]*store.Terms
	order []store.Relationship
	tally store.Tally
}

// planWrite is a job's check for a write, and the plan's apply is the rest.
func (t *transaction) planWrite(add []Addition, remove []Relationship) (*writePlan, error) {
	p := &writePlan{t: t, now: t.Clock.Now(), after: map[store.Relationship]*store.Terms{}}
	for i, r := range remove {
		// A misspelt removal must not pass for a revocation, but a stored misfit can go.
		if err := t.Setup.Model.CheckEnds(r.From, r.Label, r.To); err != nil {
			if _, stored := t.stored(store.Relationship(r)); !stored {
				return nil, fmt.Errorf("%w: remove[%d]: %w", ErrInvalid, i, err)
			}
		}
		if len(p.liveSpellings(r)) == 0 {
			p.tally.Absent = append(p.tally.Absent, i)
		}
	}
	for _, r := range remove {
		if err := p.remove(r); err != nil {
			return nil, err
		}
	}
	for i, a := range add {
		if err := p.add(a); err != nil {
			return nil, fmt.Errorf("%w: add[%d]: %w", ErrInvalid, i, err)
		}
	}
	return p, nil
}

func (p *writePlan) apply() (err error) {
	for i := 0; i < len(p.order) && err == nil; i++ {
		if e := p.order[i]; p.after[e] == nil {
			err = p.t.unstore(e)
		} else {
			err = p.t.store(store.Edge{Relationship: e, Terms: *p.after[e]})
		}
	}
	return err
}

func (p *writePlan) remove(r Relationship) error {
	if len(p.liveSpellings(r)) > 0 {
		p.tally.Removed++
	}
	for _, e := range p.t.spellings(r) {
		for _, c := range p.t.CopiesOf(e) {
			if c.Holder != graph.TheStore && !c.Expired(p.now) {
				return fmt.Errorf("%w: remove %s from %s", ErrHeldByFile, Relationship(e), p.t.HolderName(c.Holder))
			}
		}
		p.set(e, nil)
	}
	return nil
}

func (p *writePlan) add(a Addition) error {
	given, err := a.Pack()
	if err != nil {
		return err
	}
	edges, changed := p.liveSpellings(a.Relationship), false
	if len(edges) == 0 {
		edges = append(edges, given.Relationship)
	}
	for _, e := range edges {
		old, stored := p.current(e)
		terms := given.Terms
		if !p.expired(old) {
			terms = a.merge(terms, old)
		}
		if err := p.t.Setup.Model.CheckConditional(given.From, given.Label, given.To, terms.Condition, terms.Params); err != nil {
			return err
		}
		changed = changed || !stored || terms != old
		p.set(e, &terms)
	}
	if changed {
		p.tally.Added++
	}
	return nil
}

// current returns the store's copy as the write has left it so far.
func (p *writePlan) current(e store.Relationship) (terms store.Terms, stored bool) {
	planned, touched := p.after[e]
	if !touched {
		return p.t.stored(e)
	}
	if planned != nil {
		terms = *planned
	}
	return terms, planned != nil
}

func (p *writePlan) expired(terms store.Terms) bool { return graph.Copy{Terms: terms}.Expired(p.now) }

func (p *writePlan) liveSpellings(r Relationship) []store.Relationship {
	return slices.DeleteFunc(p.t.spellings(r), func(e store.Relationship) bool {
		terms, stored := p.current(e)
		return !stored || p.expired(terms)
	})
}

func (p *writePlan) set(e store.Relationship, terms *store.Terms) {
	if _, touched := p.after[e]; !touched {
		p.order = append(p.order, e)
	}
	p.after[e] = terms
}

// plainly returns additions that give no terms.
func plainly(relationships []Relationship) []Addition {
	additions := make([]Addition, len(relationships))
	for i, r := range relationships {
		additions[i].Relationship = r
	}
	return additions
}
