package pip

import (
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
)

// A revision turns the copies of some holders, files or tables, into those of a newer reading.
// It touches only the edges that differ, so caching edges that did not depend on them stay.
// The zero revision changes nothing.
type revision struct {
	kind    graph.HolderKind
	holders []string
	// sets are the holdings that are new or have other terms.
	sets iter.Seq[source.Holding]
	// drops are those that have ended, by the holder's number in the graph.
	drops []source.Holding
	gone  []graph.Holder
}

// revise compares a reading with the holders in old that it replaces. The caller need not be
// the writer, as long as nobody else changes those holders before the revision is applied.
func revise(old *graph.View, kind graph.HolderKind, replaces func(name string) bool, reading source.Reading) revision {
	r := revision{kind: kind, holders: reading.Holders(), sets: reading.All()}
	places, numbers := map[graph.Holder]int{}, map[int]graph.Holder{}
	for holder, name := range old.Holders(kind) {
		if !replaces(name) {
			continue
		}
		if places[holder] = slices.Index(r.holders, name); places[holder] < 0 {
			r.gone = append(r.gone, holder)
		} else {
			numbers[places[holder]] = holder
		}
	}
	if len(places) == 0 {
		return r
	}
	var copies []graph.Copy
	for e := range old.Edges() {
		if e.Holders&graph.FileMask == 0 {
			continue
		}
		copies = old.AppendCopies(copies[:0], e)
		for _, c := range copies {
			if place, replaced := places[c.Holder]; replaced && (place < 0 || !reading.Holds(place, old.Spell(e))) {
				r.drops = append(r.drops, source.Holding{Holder: int(c.Holder), Relationship: old.Spell(e)})
			}
		}
	}
	var sets []source.Holding
	for h := range reading.All() {
		copies = copies[:0]
		if holder, known := numbers[h.Holder]; known {
			if key, used := old.Labels.Find(h.Label); used {
				copies = slices.DeleteFunc(old.AppendCopies(copies, old.Find(h.From, key, h.To)), func(c graph.Copy) bool { return c.Holder != holder })
			}
		}
		if !slices.EqualFunc(copies, h.Copies, func(a, b graph.Copy) bool { return a.Terms == b.Terms && a.Unknown == b.Unknown }) {
			h.Copies = slices.Clone(h.Copies)
			sets = append(sets, h)
		}
	}
	r.sets = slices.Values(sets)
	return r
}

// apply adds before it drops, so that an edge which moves to another holder is never absent.
// Only if the numbers for holders would run out does it free some first.
func (r revision) apply(d *graph.Draft) error {
	if r.sets == nil {
		return nil
	}
	numbers, err := numberHolders(d, r.kind, r.holders)
	if err != nil {
		if err = r.drop(d); err == nil {
			numbers, err = numberHolders(d, r.kind, r.holders)
		}
		r.drops, r.gone = nil, nil
	}
	if err == nil {
		err = setHoldings(d, numbers, r.sets)
	}
	if err != nil {
		return err
	}
	return r.drop(d)
}

func (r revision) drop(d *graph.Draft) error {
	for _, h := range r.drops {
		if err := setHolding(d, graph.Holder(h.Holder), h); err != nil {
			return err
		}
	}
	for _, holder := range r.gone {
		d.Release(holder)
	}
	return nil
}

func numberHolders(d *graph.Draft, kind graph.HolderKind, names []string) (numbers []graph.Holder, err error) {
	numbers = make([]graph.Holder, len(names))
	for i := 0; i < len(names) && err == nil; i++ {
		numbers[i], err = d.Holder(kind, names[i])
	}
	return numbers, err
}

func setHoldings(d *graph.Draft, numbers []graph.Holder, holdings iter.Seq[source.Holding]) error {
	for h := range holdings {
		if err := setHolding(d, numbers[h.Holder], h); err != nil {
			return err
		}
	}
	return nil
}

func setHolding(d *graph.Draft, holder graph.Holder, h source.Holding) error {
	key, err := d.Labels.Key(h.Label)
	if err != nil {
		return err
	}
	return d.SetCopies(h.From, key, h.To, holder, h.Copies...)
}
