package graph

import (
	"fmt"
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
	return (&View{header: header{Setup: setup, Labels: NewLabels()}}).Draft()
}

// Draft starts the view that follows v.
func (v *View) Draft() *Draft {
	d := &Draft{View: *v, owner: owner(lastOwner.Add(1))}
	d.volumes, d.settled = slices.Clone(v.volumes), false
	d.version++
	return d
}

// Changed reports whether any edge was added, removed or given another source.
func (d *Draft) Changed() bool { return d.changed }

// Put replaces the bits of mask in an edge's source with those of set, which adds
// or removes the edge if the source was or becomes zero. It returns the old source.
func (d *Draft) Put(from string, key Key, to string, mask, set Source) (Source, error) {
	if d.nodes >= MaxNodes-1 {
		return 0, fmt.Errorf("the graph is full: the limit is %d entities", MaxNodes)
	}
	fromNode, fromKnown := d.intern(from, set != 0)
	toNode, toKnown := d.intern(to, set != 0)
	if !fromKnown || !toKnown {
		return 0, nil
	}
	old := d.Source(fromNode, key, toNode)
	d.replace(Edge{fromNode, key, toNode, old}, old&^mask|set)
	return old, nil
}

// Drop removes an edge that this draft's view yielded.
func (d *Draft) Drop(e Edge) {
	e.Source = d.Source(e.From, e.Key, e.To)
	d.replace(e, 0)
}

func (d *Draft) replace(e Edge, source Source) {
	if source == e.Source {
		return
	}
	d.changed = true
	d.ownPage(e.From).put(e.From%pageSize, NewHalf(e.Key, e.To), source)
	d.ownPage(e.To).put(e.To%pageSize, NewHalf(e.Key.Reverse(), e.From), source)
	switch {
	case e.Source == 0:
		*d.counter(e.Key)++
		d.stampEdge(e, Addition)
	case source == 0:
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

// Rebuild starts a new lineage with the edges of v, each keeping only the bits of
// mask in its source. Entities left with no edge are forgotten.
func (v *View) Rebuild(mask Source) (*Draft, error) {
	d := NewDraft(v.Setup)
	d.Era, d.Labels = v.Era, v.Labels
	for e := range v.Edges() {
		if _, err := d.Put(v.Name(e.From), e.Key, v.Name(e.To), mask, e.Source&mask); err != nil {
			return nil, err
		}
	}
	return d.Fork(), nil
}

// Fork starts a new lineage from v. Nothing cached for one lineage holds in another.
func (v *View) Fork() *Draft {
	d := v.Draft()
	d.stamps = &stamps{lineage: d.owner}
	return d
}

// Adopt is Fork for a new graph, which gets labels of its own: others may start from v too.
func (v *View) Adopt() *Draft {
	d := v.Fork()
	d.Labels = v.Labels.clone()
	return d
}
