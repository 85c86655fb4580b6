package graph

import (
	"math"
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
	// Fleeting marks a result that must not be kept, as it depends on more than a footprint can hold.
	Fleeting bool
	slots    []slot
	period   period
}

// A period runs between two expiries, in Unix microseconds. It includes its start and not its end.
type period struct{ start, end int64 }

var allTime = period{math.MinInt64, Never}

// Reset empties the footprint. A new one needs that too.
func (f *Footprint) Reset() { *f = Footprint{slots: f.slots[:0], period: allTime} }

// DependOnTime notes that it matters on which side of an expiry the clock is. Clocks can be set back.
func (f *Footprint) DependOnTime(now, expires int64) {
	if now < expires {
		f.period.end = min(f.period.end, expires)
	} else {
		f.period.start = max(f.period.start, expires)
	}
}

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
	if s := hashName(entity).slot(); len(f.slots) < maxFootprint || !slices.Contains(f.slots[maxFootprint:], s) {
		f.slots = append(f.slots, s)
	}
}

// A Proof shows for which views a result is still valid.
type Proof struct {
	lineage owner
	made    uint64
	checked atomic.Uint64 // the result is valid from made to here
	slots   []slot
	period  *period // nil for all time
}

// Init makes p the proof for a result with footprint f, found in v.
// That must not be a draft's view, which may yet be rolled back.
func (p *Proof) Init(v *View, f *Footprint) {
	p.lineage, p.made, p.slots = v.stamps.lineage, v.version, slices.Clone(f.slots)
	p.checked.Store(v.version)
	if f.period != allTime {
		p.period = new(f.period)
	}
}

// ValidIn reports whether the result is the same in v.
func (p *Proof) ValidIn(v *View) bool {
	if p.lineage != v.stamps.lineage || v.version < p.made {
		return false
	}
	if p.period != nil {
		if now := v.Clock.Now().UnixMicro(); now < p.period.start || now >= p.period.end {
			return false
		}
	}
	if v.version <= p.checked.Load() {
		return true
	}
	for _, s := range p.slots {
		if v.stamps.versions[s].Load() > p.made {
			return false
		}
	}
	if v.published {
		p.checked.Store(v.version)
	}
	return true
}
