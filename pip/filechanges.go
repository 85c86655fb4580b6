package pip

import (
	"fmt"
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
)

// compareFiles returns the diff for a newer reading of the files, or none if that is nil.
func compareFiles(old, files *graph.View) holderDiff {
	if files == nil {
		return holderDiff{}
	}
	return diffHolders(old, graph.FileHolder, func(string) bool { return true }, fileReading{files})
}

// A fileReading is a source.Reading of what LoadFiles made. It numbered the files from 1.
type fileReading struct{ view *graph.View }

func (f fileReading) Holders() (names []string) {
	for _, name := range f.view.Holders(graph.FileHolder) {
		names = append(names, name)
	}
	return names
}

func (f fileReading) Holds(holder int, r store.Relationship) bool {
	key, known := f.view.Labels.Find(r.Label)
	if !known {
		return false
	}
	var room [4]graph.Copy
	copies := f.view.AppendCopies(room[:0], f.view.Find(r.From, key, r.To))
	return slices.ContainsFunc(copies, func(c graph.Copy) bool { return int(c.Holder) == holder+1 })
}

func (f fileReading) All() iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		var copies []graph.Copy
		for e := range f.view.Edges() {
			copies = f.view.AppendCopies(copies[:0], e)
			for rest := copies; len(rest) > 0; {
				own := 1
				for own < len(rest) && rest[own].Holder == rest[0].Holder {
					own++
				}
				if !yield(source.Holding{Holder: int(rest[0].Holder) - 1, Relationship: f.view.Spell(e), Copies: rest[:own]}) {
					return
				}
				rest = rest[own:]
			}
		}
	}
}

// refit sets aside the stored relationships that a new model does not admit, and brings back those that it does.
// A file must fit. A table's copies that do not are dropped, as its source reads it again.
func refit(d *graph.Draft) error {
	var changes []func() error // put off, as a draft must not change while it yields
	var copies []graph.Copy
	for e := range d.Edges() {
		if e.Key.IsHistory() {
			continue
		}
		spelt := d.Spell(e)
		copies = d.AppendCopies(copies[:0], e)
		for _, c := range copies {
			err := d.Setup.Model.CheckConditional(spelt.From, spelt.Label, spelt.To, c.Condition, c.Params)
			switch kind := d.HolderName(c.Holder).Kind; {
			case err != nil && kind == graph.FileHolder:
				return fmt.Errorf("%w: %s: %w", ErrInvalid, d.HolderName(c.Holder), err)
			case err != nil && kind == graph.TableHolder:
				changes = append(changes, func() error {
					return d.ReplaceCopies(spelt.From, e.Key, spelt.To, func(other graph.Copy) bool { return other == c }, nil)
				})
			case (err != nil) != e.Key.IsMisfit():
				changes = append(changes, func() error { return d.Store(store.Edge{Relationship: spelt, Terms: c.Terms}) })
			}
		}
	}
	for _, change := range changes {
		if err := change(); err != nil {
			return err
		}
	}
	return nil
}
