package pip

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// fileChanges turn the files' copies in a graph into those of a newer reading.
type fileChanges struct {
	files *graph.View // the newer reading; nil to leave the files as they are
	edges []store.Edge
}

// compareFiles finds the edges whose files, or whose terms in them, differ.
func compareFiles(old, files *graph.View) fileChanges {
	changes := fileChanges{files: files}
	if files == nil {
		return changes
	}
	// A file that is gone gets no number, so it equals no copy in the newer reading.
	numbers, renumbered := map[string]graph.Holder{}, map[graph.Holder]graph.Holder{}
	for holder, name := range files.Holders(graph.FileHolder) {
		numbers[name] = holder
	}
	for holder, name := range old.Holders(graph.FileHolder) {
		renumbered[holder] = numbers[name]
	}
	var was, now []graph.Copy
	inFiles := func(e graph.Edge) []graph.Copy {
		was = slices.DeleteFunc(old.AppendCopies(was[:0], e), func(c graph.Copy) bool { return old.HolderName(c.Holder).Kind != graph.FileHolder })
		for i := range was {
			was[i].Holder = renumbered[was[i].Holder]
		}
		return graph.SortCopies(was)
	}
	for e := range old.Edges() {
		if e.Source&graph.FileMask == 0 || len(inFiles(e)) == 0 {
			continue
		}
		if spelt := old.Spell(e); files.SourceOf(spelt) == 0 {
			changes.edges = append(changes.edges, spelt)
		}
	}
	for e := range files.Edges() {
		var earlier graph.Edge
		spelt := files.Spell(e)
		if key, known := old.Labels.Find(spelt.Label); known {
			earlier = old.Find(spelt.From, key, spelt.To)
		}
		if now = files.AppendCopies(now[:0], e); !slices.Equal(inFiles(earlier), now) {
			changes.edges = append(changes.edges, spelt)
		}
	}
	return changes
}

// apply touches only the edges that differ, so caching edges that did not depend on them stay.
func (c fileChanges) apply(d *graph.Draft) (err error) {
	if c.files == nil {
		return nil
	}
	kept, wasFile := map[string]bool{}, map[graph.Holder]bool{}
	for _, name := range c.files.Holders(graph.FileHolder) {
		kept[name] = true
	}
	// New files may take the numbers of those that are gone, whose edges are all among the changes.
	for holder, name := range d.Holders(graph.FileHolder) {
		if wasFile[holder] = true; !kept[name] {
			d.Release(holder)
		}
	}
	numbers := map[graph.Holder]graph.Holder{}
	for holder, name := range c.files.Holders(graph.FileHolder) {
		if numbers[holder], err = d.Holder(graph.FileHolder, name); err != nil {
			return err
		}
	}
	for _, e := range c.edges {
		copies := c.files.CopiesOf(e)
		for i := range copies {
			copies[i].Holder = numbers[copies[i].Holder]
		}
		key, err := d.Labels.Key(e.Label)
		if err == nil {
			err = d.ReplaceCopies(e.From, key, e.To, func(c graph.Copy) bool { return wasFile[c.Holder] }, copies)
		}
		if err != nil {
			return err
		}
	}
	return nil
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
				changes = append(changes, func() error { return d.Store(store.Relationship{Edge: spelt, Terms: c.Terms}) })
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
