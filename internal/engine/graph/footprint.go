package graph

import (
	"slices"
	"sync/atomic"
)

// A Change is one of the two things that can happen to an edge.
type Change uint8

// A walk that was found lasts until a Removal; the absence of one, until an Addition.
const (
	Addition Change = iota
	Removal
)

// 2 MB of stamps make it rare for unrelated lists to share one, which costs only a cache miss.
const slotBits = 18

// stamps holds, for each slot, the last version that changed something which hashes to it.
// A draft stamps before it is published, so a reader can see a change too early but never too late.
type stamps struct {
	lineage  owner
	versions [1 << slotBits]atomic.Uint64
}

type slot uint32

// everyNode stands for all nodes in a footprint that has grown too large to list them.
const everyNode = Node(1<<32 - 1)

func slotOf(n Node, key Key, change Change) slot {
	const golden = 0x9e3779b97f4a7c15
	mixed := (uint64(n)<<32 | uint64(key)<<1 | uint64(change)) * golden
	return slot((mixed ^ mixed>>32) * golden >> (64 - slotBits))
}

func (h nameHash) slot() slot { return slot(h >> (64 - slotBits)) }

func (d *Draft) stamp(s slot) {
	if d.stamps != nil {
		d.stamps.versions[s].Store(d.version)
	}
}

func (d *Draft) stampEdge(e Edge, change Change) {
	if d.stamps == nil {
		return
	}
	d.stampList(e.From, e.Key, change)
	d.stampList(e.To, e.Key.Reverse(), change)
}

func (d *Draft) stampList(n Node, key Key, change Change) {
	d.stamp(slotOf(n, key, change))
	d.stamp(slotOf(everyNode, key, change))
	if key.IsHistory() {
		d.stamp(slotOf(n, key.wildcard(), change))
		d.stamp(slotOf(everyNode, key.wildcard(), change))
	}
}

// maxFootprint bounds the memory of a caching edge. Past it, a result depends on whole labels.
const maxFootprint = 128

// A Footprint collects the changes that could alter the result of some searches.
type Footprint struct {
	slots []slot
}

// Reset empties the footprint.
func (f *Footprint) Reset() { f.slots = f.slots[:0] }

// DependOn notes that such a change to the edges of n under key matters.
func (f *Footprint) DependOn(n Node, key Key, change Change) {
	if len(f.slots) < maxFootprint {
		f.slots = append(f.slots, slotOf(n, key, change))
	} else if whole := slotOf(everyNode, key, change); !slices.Contains(f.slots[maxFootprint:], whole) {
		f.slots = append(f.slots, whole)
	}
}

// DependOnUnknown notes that it matters if entity gets its first edge.
func (f *Footprint) DependOnUnknown(entity string) {
	f.slots = append(f.slots, hashName(entity).slot())
}

// A Proof shows for which views a result still holds.
type Proof struct {
	lineage owner
	made    uint64
	checked atomic.Uint64 // the result holds from made to here
	slots   []slot
}

// Init makes p the proof for a result with footprint f, found in v.
// That must not be a draft's view, which may yet be rolled back.
func (p *Proof) Init(v *View, f *Footprint) {
	p.lineage, p.made, p.slots = v.stamps.lineage, v.version, slices.Clone(f.slots)
	p.checked.Store(v.version)
}

// Holds reports whether the result is the same in v.
func (p *Proof) Holds(v *View) bool {
	if p.lineage != v.stamps.lineage || v.version < p.made {
		return false
	}
	if v.version <= p.checked.Load() {
		return true
	}
	for _, s := range p.slots {
		if v.stamps.versions[s].Load() > p.made {
			return false
		}
	}
	if v.settled {
		p.checked.Store(v.version)
	}
	return true
}
