package graph

import (
	"iter"
	"math"
	"slices"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// A View is one state of the graph. It never changes, unless it is part of a Draft.
type View struct {
	header
	volumes     []*volume
	shards      [shardCount]*shard
	termsTables [shardCount]*termsTable
	published   bool // read back from committed rows, so not a draft's
}

// The header is a row: all that is known of a view as a whole.
type header struct {
	Setup  *Setup
	Labels *Labels
	Clock  *Clock
	// Era moves on when history is erased or the setup changes. History decided
	// in one era must not be written in the background of another.
	Era uint64

	Relationships, Misfits, History int
	StoreState

	holders []HolderName // by number, less one; shared between views
	nodes   Node
	removed int // edges removed in this lineage; their entities may linger
	version uint64
	stamps  *stamps // one table for each lineage; nil before Fork
	trace   *trace  // only while a commit is being worked out
}

// A Setup is the configuration that a view was built for.
type Setup struct {
	Model *schema.Model
	Reads Reads
	// Policy is the decision point's own. It rides on the view so that no
	// request can pair one configuration's policy with another's graph.
	Policy any
}

// Reads lists the history labels, wildcards too, that a policy reads. Only those are in memory.
type Reads []string

// Has reports whether the policy reads a label.
func (r Reads) Has(label string) bool {
	for _, pattern := range r {
		if schema.LabelMatches(pattern, label) {
			return true
		}
	}
	return false
}

// Nodes returns the lowest number that is not a node.
func (v *View) Nodes() Node { return v.nodes }

// Name returns the entity that n stands for.
func (v *View) Name(n Node) string { return v.page(n).name(n % pageSize) }

func (v *View) page(n Node) *page {
	return v.volumes[n/(pageSize*volumeSize)].pages[n/pageSize%volumeSize]
}

// AppendRuns appends the halves of n that key covers, as runs that are not empty.
func (v *View) AppendRuns(runs [][]Half, n Node, key Key) [][]Half {
	v.read(n, key)
	low, high := key.bounds()
	return v.appendBetween(runs, n, low, high)
}

func (v *View) appendBetween(runs [][]Half, n Node, low, high Half) [][]Half {
	if n >= v.nodes {
		return runs
	}
	p := v.page(n)
	if h := p.hub(n % pageSize); h != nil {
		return h.appendBetween(runs, low, high)
	}
	if run := between(p.inline(n%pageSize), low, high); len(run) > 0 {
		return append(runs, run)
	}
	return runs
}

// first returns the first half of n that is not below low.
func (v *View) first(n Node, low Half) (Half, bool) {
	if n >= v.nodes {
		return 0, false
	}
	p := v.page(n)
	list := p.inline(n % pageSize)
	if h := p.hub(n % pageSize); h != nil {
		list = h.chunks[h.chunkFor(low)].halves
	}
	if at := firstFrom(list, low); at < len(list) {
		return list[at], true
	}
	return 0, false
}

// HolderBits returns what holds an edge: zero if there is no such edge.
func (v *View) HolderBits(from Node, key Key, to Node) HolderBits {
	v.read(from, key)
	want := NewHalf(key, to)
	if half, found := v.first(from, want); found && half>>holdersWidth == want>>holdersWidth {
		return half.holders()
	}
	return 0
}

// HolderBitsByName is HolderBits for entities that may be unknown.
func (v *View) HolderBitsByName(from string, key Key, to string) HolderBits {
	return v.Find(from, key, to).Holders
}

// HolderBitsOf is HolderBits for an edge whose label may be unknown too. A misfit is not found.
func (v *View) HolderBitsOf(e store.Relationship) HolderBits {
	key, known := v.Labels.Find(e.Label)
	if !known {
		return 0
	}
	return v.HolderBitsByName(e.From, key, e.To)
}

// HasEdges reports whether n is in a relationship that has not expired, or in history that is in memory.
func (v *View) HasEdges(n Node) bool {
	_, found := v.firstPresent(n)
	return found
}

// Related reports whether an entity is in a relationship that has not expired.
func (v *View) Related(entity string) bool {
	n, known := v.Node(entity)
	if !known {
		return false
	}
	half, found := v.firstPresent(n)
	return found && !half.Key().IsHistory()
}

func (v *View) firstPresent(n Node) (Half, bool) {
	v.read(n, anyKey)
	half, found := v.first(n, 0)
	for found && half.Limited() {
		now := v.Clock.Now().UnixMicro()
		if slices.ContainsFunc(v.Entries(n, half), func(e Entry) bool { return now < e.Expires }) {
			break
		}
		half, found = v.first(n, half+1)
	}
	return half, found
}

// EdgesFrom yields the edges that start at n.
func (v *View) EdgesFrom(n Node) iter.Seq[Edge] {
	return func(yield func(Edge) bool) { v.yieldEdges(n, false, yield) }
}

// EdgesTo yields the edges that end at n.
func (v *View) EdgesTo(n Node) iter.Seq[Edge] {
	return func(yield func(Edge) bool) { v.yieldEdges(n, true, yield) }
}

// Edges yields every edge. A draft must not change meanwhile.
func (v *View) Edges() iter.Seq[Edge] {
	return func(yield func(Edge) bool) {
		for n := Node(0); n < v.nodes && v.yieldEdges(n, false, yield); n++ {
		}
	}
}

func (v *View) yieldEdges(n Node, incoming bool, yield func(Edge) bool) bool {
	v.read(n, anyKey)
	var room [4][]Half
	for _, run := range v.appendBetween(room[:0], n, 0, math.MaxUint64) {
		for _, half := range run {
			if half.Key().Backward() != incoming {
				continue
			}
			edge := Edge{n, half.Key(), half.Far(), half.holders()}
			if incoming {
				edge = Edge{half.Far(), half.Key().Reverse(), n, half.holders()}
			}
			if !yield(edge) {
				return false
			}
		}
	}
	return true
}

// Spell returns an edge of v by its names.
func (v *View) Spell(e Edge) store.Relationship {
	return store.Relationship{From: v.Name(e.From), Label: v.Labels.Name(e.Key), To: v.Name(e.To)}
}
