package graph

import (
	"iter"
	"slices"
)

// CatchUp makes the changes that lead from old to now in a draft that Rebuild made from old, with all its copies.
// So a large graph can be rebuilt while writes go on. It reports false if now is of another lineage.
func (d *Draft) CatchUp(old, now *View) (bool, error) {
	if old.stamps != now.stamps {
		return false, nil
	}
	var copies []Copy
	for e := range changedEdges(old, now) {
		e.Holders = now.HolderBits(e.From, e.Key, e.To)
		copies = now.AppendCopies(copies[:0], e)
		own, found, err := d.locate(now.Name(e.From), e.Key, now.Name(e.To), len(copies) > 0)
		if err != nil {
			return false, err
		} else if found {
			d.setAllCopies(own, copies)
		}
	}
	own := d.header
	d.header = now.header
	d.nodes, d.removed, d.version, d.stamps = own.nodes, own.removed, own.version, own.stamps
	return true, nil
}

// changedEdges yields at least those whose copies differ in two views of one lineage. It skips the rows that they share.
func changedEdges(old, now *View) iter.Seq[Edge] {
	return func(yield func(Edge) bool) {
		for n := Node(0); n < now.nodes; n++ {
			if n%pageSize == 0 && n < old.nodes && old.page(n) == now.page(n) {
				n += pageSize - 1
				continue
			}
			for _, views := range [...][2]*View{{old, now}, {now, old}} {
				for e := range views[0].EdgesFrom(n) {
					if views[1].HolderBits(e.From, e.Key, e.To) != e.Holders && !yield(e) {
						return
					}
				}
			}
		}
		for i, l := range now.termsTables {
			for b := 0; l != old.termsTables[i] && b < bucketCount; b++ {
				if old.termsTables[i] != nil && slices.Equal(old.termsTables[i].buckets[b], l.buckets[b]) {
					continue
				}
				for _, entry := range l.buckets[b] {
					if !yield(Edge{From: entry.from, Key: entry.half.Key(), To: entry.half.Far()}) {
						return
					}
				}
			}
		}
	}
}
