package pip

import (
	"iter"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
)

// A holderDiff turns the copies of some holders, files or tables, into those of a newer reading.
// It touches only the edges that differ, so caching edges that did not depend on them stay.
// The zero holderDiff changes nothing.
type holderDiff struct {
	kind    graph.HolderKind
	holders []string // the reading's
	// sets are the holdings that are new or have other terms. Their Holder is an index into holders.
	sets iter.Seq[source.Holding]
	// drops are those that have ended. Their Holder is a number in the graph.
	drops []source.Holding
	// gone are the holders that the reading lacks.
	gone []graph.Holder
}

// diffHolders compares a reading with the holders in old that it replaces. The caller needs no
// lock, as long as nobody else changes those holders before the diff is applied.
func diffHolders(old *graph.View, kind graph.HolderKind, replaces func(name string) bool, reading source.Reading) holderDiff {
	diff := holderDiff{kind: kind, holders: reading.Holders(), sets: reading.All()}
	indexes := map[graph.Holder]int{} // in the reading, or -1
	numbers := map[int]graph.Holder{} // the other way
	for holder, name := range old.Holders(kind) {
		if !replaces(name) {
			continue
		}
		index := slices.Index(diff.holders, name)
		indexes[holder] = index
		if index < 0 {
			diff.gone = append(diff.gone, holder)
		} else {
			numbers[index] = holder
		}
	}
	if len(indexes) > 0 { // otherwise all of the reading is new
		diff.drops = endedHoldings(old, indexes, reading)
		diff.sets = slices.Values(changedHoldings(old, numbers, reading))
	}
	return diff
}

func endedHoldings(old *graph.View, indexes map[graph.Holder]int, reading source.Reading) (ended []source.Holding) {
	var copies []graph.Copy
	for e := range old.Edges() {
		if e.Holders&graph.FileMask == 0 {
			continue
		}
		copies = old.AppendCopies(copies[:0], e)
		for _, c := range copies {
			index, replaced := indexes[c.Holder]
			if replaced && (index < 0 || !reading.Holds(index, old.Spell(e))) {
				ended = append(ended, source.Holding{Holder: int(c.Holder), Relationship: old.Spell(e)})
			}
		}
	}
	return ended
}

func changedHoldings(old *graph.View, numbers map[int]graph.Holder, reading source.Reading) (changed []source.Holding) {
	sameTerms := func(a, b graph.Copy) bool { return a.Terms == b.Terms && a.Unknown == b.Unknown }
	var copies []graph.Copy
	for h := range reading.All() {
		copies = copies[:0]
		holder, knownHolder := numbers[h.Holder]
		key, knownLabel := old.Labels.Find(h.Label)
		if knownHolder && knownLabel {
			copies = old.AppendCopies(copies, old.Find(h.From, key, h.To))
			copies = slices.DeleteFunc(copies, func(c graph.Copy) bool { return c.Holder != holder })
		}
		if !slices.EqualFunc(copies, h.Copies, sameTerms) {
			h.Copies = slices.Clone(h.Copies)
			changed = append(changed, h)
		}
	}
	return changed
}

// apply adds before it drops, so that an edge which moves to another holder is never absent.
func (diff holderDiff) apply(d *graph.Draft) error {
	if diff.sets == nil {
		return nil
	}
	numbers, err := numberHolders(d, diff.kind, diff.holders)
	if err != nil {
		return diff.dropFirst(d)
	}
	if err := setHoldings(d, numbers, diff.sets); err != nil {
		return err
	}
	return diff.drop(d)
}

// dropFirst is apply for a graph that has run out of numbers for holders, and must free some.
func (diff holderDiff) dropFirst(d *graph.Draft) error {
	if err := diff.drop(d); err != nil {
		return err
	}
	numbers, err := numberHolders(d, diff.kind, diff.holders)
	if err != nil {
		return err
	}
	return setHoldings(d, numbers, diff.sets)
}

func (diff holderDiff) drop(d *graph.Draft) error {
	for _, h := range diff.drops {
		if err := setHolding(d, graph.Holder(h.Holder), h); err != nil {
			return err
		}
	}
	for _, holder := range diff.gone {
		d.Release(holder)
	}
	return nil
}

func numberHolders(d *graph.Draft, kind graph.HolderKind, names []string) ([]graph.Holder, error) {
	numbers := make([]graph.Holder, len(names))
	for i, name := range names {
		number, err := d.Holder(kind, name)
		if err != nil {
			return nil, err
		}
		numbers[i] = number
	}
	return numbers, nil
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
