package graph

import (
	"slices"
	"strings"
	"sync/atomic"
)

var lastOwner atomic.Uint64

// A Draft is a view being changed, by one goroutine. Its View shows the changes so far.
// A lineage has one draft at a time.
type Draft struct {
	View
	owner   owner
	changed bool
	tail    strings.Builder // the names in the last page, once this draft has added to them
}

// NewDraft returns an empty graph.
func NewDraft(setup *Setup) *Draft {
	return (&View{header: header{Setup: setup, Labels: NewLabels(), Clock: &Clock{}}}).Draft()
}

// Draft starts the view that follows v.
func (v *View) Draft() *Draft {
	d := &Draft{View: *v, owner: owner(lastOwner.Add(1))}
	d.volumes, d.published = slices.Clone(v.volumes), false
	d.version++
	return d
}

// Changed reports whether any edge, copy or holder was changed.
func (d *Draft) Changed() bool { return d.changed }

// Put replaces some of an edge's copies: the store's if mask has Stored, and the others' if it
// has FileMask. In their place come the copies in set, which have no terms. It returns the old bits.
func (d *Draft) Put(from string, key Key, to string, mask, set HolderBits) (HolderBits, error) {
	e, found, err := d.locate(from, key, to, set != 0)
	switch {
	case found && e.Holders.listed():
		kept := slices.DeleteFunc(d.AppendCopies(nil, e), mask.covers)
		d.setAllCopies(e, d.AppendCopies(kept, Edge{Holders: set}))
	case found:
		d.replace(e, e.Holders&^mask|set)
	}
	return e.Holders, err
}

func (mask HolderBits) covers(c Copy) bool {
	if c.Holder == TheStore {
		return mask&Stored != 0
	}
	return mask&FileMask != 0
}

// Drop removes an edge that this draft's view yielded, with all its copies.
func (d *Draft) Drop(e Edge) {
	e.Holders = d.HolderBits(e.From, e.Key, e.To)
	d.setAllCopies(e, nil)
}

func (d *Draft) replace(e Edge, holders HolderBits) {
	if holders == e.Holders {
		return
	}
	d.changed = true
	d.ownPage(e.From).put(e.From%pageSize, NewHalf(e.Key, e.To), holders)
	d.ownPage(e.To).put(e.To%pageSize, NewHalf(e.Key.Reverse(), e.From), holders)
	switch {
	case e.Holders == 0:
		*d.counter(e.Key)++
		d.stampEdge(e, Addition)
	case holders == 0:
		*d.counter(e.Key)--
		d.removed++
		d.stampEdge(e, Removal)
	}
}

func (d *Draft) counter(key Key) *int {
	switch {
	case key.IsHistory():
		return &d.History
	case key.IsMisfit():
		return &d.Misfits
	}
	return &d.Relationships
}

func (d *Draft) intern(entity string, create bool) (Node, bool) {
	hash := hashName(entity)
	if n, found := d.find(entity, hash); found || !create {
		return n, found
	}
	n := d.nodes
	d.nodes++
	p, i := d.ownPage(n), n%pageSize
	if d.tail.Len() == 0 {
		d.tail.Grow(len(p.names) + len(entity))
		d.tail.WriteString(p.names)
	}
	d.tail.WriteString(entity)
	p.names, p.nameStarts[i+1] = d.tail.String(), uint32(d.tail.Len())
	if i == pageSize-1 {
		p.names = strings.Clone(p.names) // shed the builder's spare room
		d.tail.Reset()
	}
	d.index(hash, n)
	d.stamp(hash.slot())
	return n, true
}

func (d *Draft) ownPage(n Node) *page {
	number := int(n / (pageSize * volumeSize))
	if number == len(d.volumes) {
		d.volumes = append(d.volumes, &volume{owner: d.owner, number: number})
	} else if old := d.volumes[number]; old.owner != d.owner {
		d.volumes[number] = &volume{owner: d.owner, number: number, pages: old.pages}
	}
	place := &d.volumes[number].pages[n/pageSize%volumeSize]
	if *place == nil {
		*place = &page{owner: d.owner}
	} else if (*place).owner != d.owner {
		*place = (*place).copyFor(d.owner)
	}
	return *place
}

// minWaste spares small graphs from being rebuilt again and again.
const minWaste = 100_000

// Wasteful reports that so many edges have come and gone that Rebuild would pay.
func (v *View) Wasteful() bool {
	return v.removed > minWaste+v.Relationships+v.Misfits+v.History
}

// Rebuild starts a new lineage with the edges of v, each keeping only the copies
// that mask covers, as in Put. Entities left with no edge are forgotten.
func (v *View) Rebuild(mask HolderBits) (*Draft, error) {
	d := NewDraft(v.Setup)
	d.Era, d.StoreState, d.Labels, d.Clock, d.holders = v.Era, v.StoreState, v.Labels, v.Clock, v.holders
	var copies []Copy
	for e := range v.Edges() {
		copies = slices.DeleteFunc(v.AppendCopies(copies[:0], e), func(c Copy) bool { return !mask.covers(c) })
		if len(copies) == 0 {
			continue
		}
		fresh, _, err := d.locate(v.Name(e.From), e.Key, v.Name(e.To), true)
		if err != nil {
			return nil, err
		}
		d.setAllCopies(fresh, copies)
	}
	return d.Fork(), nil
}

// Fork starts a new lineage from v. Nothing cached for one lineage is valid in another.
func (v *View) Fork() *Draft {
	d := v.Draft()
	d.stamps = &stamps{lineage: d.owner}
	return d
}

// Adopt is Fork for a new graph, which gets labels and a clock of its own: others may start from v too.
func (v *View) Adopt() *Draft {
	d := v.Fork()
	d.Labels, d.Clock = v.Labels.clone(), &Clock{}
	return d
}
