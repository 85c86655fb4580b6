package graph

import "github.com/rppm/rppm/internal/store"

// StoredTerms returns the terms of the store's copy of a relationship, though it be expired or a misfit.
func (v *View) StoredTerms(e store.Relationship) (terms store.Terms, stored bool) {
	key, known := v.Labels.Find(e.Label)
	if !known || key.IsHistory() {
		return store.Terms{}, false
	}
	found := v.Find(e.From, key, e.To)
	if found.Holders&Stored == 0 && v.Misfits > 0 {
		found = v.Find(e.From, key.Fitting(false), e.To)
	}
	if found.Holders&Stored == 0 {
		return store.Terms{}, false
	}
	var room [4]Copy
	return v.AppendCopies(room[:0], found)[0].Terms, true
}

// Store makes r the store's copy of its edge. One that the model does not admit is kept as a misfit.
func (d *Draft) Store(r store.Edge) error {
	key, err := d.Labels.Key(r.Label)
	if err != nil {
		return err
	}
	fits := d.Setup.Model.CheckConditional(r.From, r.Label, r.To, r.Condition, r.Params) == nil
	if !fits || d.Misfits > 0 {
		if err := d.SetCopies(r.From, key.Fitting(!fits), r.To, TheStore); err != nil {
			return err
		}
	}
	return d.SetCopies(r.From, key.Fitting(fits), r.To, TheStore, Copy{Terms: r.Terms})
}

// Unstore removes the store's copy of a relationship, whether or not it fits the model.
func (d *Draft) Unstore(e store.Relationship) error {
	key, known := d.Labels.Find(e.Label)
	if !known || key.IsHistory() {
		return nil
	}
	if err := d.SetCopies(e.From, key, e.To, TheStore); err != nil || d.Misfits == 0 {
		return err
	}
	return d.SetCopies(e.From, key.Fitting(false), e.To, TheStore)
}
