package graph

import "github.com/rppm/rppm/internal/store"

// Scratch returns a draft for trying out changes. It is in no lineage and is never
// published, so any number of goroutines can each have one.
func (v *View) Scratch() *Draft {
	d := v.Draft()
	d.stamps = nil
	return d
}

// Cacheable reports whether caching edges may answer for v. A trace would not see what they rest on.
func (v *View) Cacheable() bool { return v.stamps != nil && v.trace == nil }

// Record adds a history edge, if the policy reads its label.
func (d *Draft) Record(e store.Relationship) error {
	if !d.Setup.Reads.Has(e.Label) {
		return nil
	}
	if err := d.Labels.Admit(e.Label); err != nil {
		return err
	}
	key, err := d.Labels.Key(e.Label)
	if err == nil {
		_, err = d.Put(e.From, key, e.To, Stored, Stored)
	}
	return err
}
