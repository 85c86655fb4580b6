// Package graph holds the rows that make up the in-memory system graph.
//
// Entities are dense integers. Each edge is kept twice, as a Half at either end,
// in sorted lists packed 64 entities to a page, so the garbage collector sees few
// pointers and a search touches little memory. A View is an immutable set of rows;
// a Draft changes a View by copying only the rows that it touches. Package pip
// keeps the rows in go-memdb.
//
// Edges are kept as written. Symmetry is the searcher's business.
package graph

// A Node is an entity. It has meaning only within one lineage of views.
type Node uint32

// A Half is an edge as seen from one end. From the top bit down it holds a Key,
// the Node at the far end and its HolderBits, so sorting groups a list by key.
type Half uint64

const (
	holdersWidth = 14
	nodeBits     = 28
	keyShift     = holdersWidth + nodeBits

	// MaxNodes leaves room above it for the entities that only one request knows.
	MaxNodes = 1<<nodeBits - 1<<16
)

// NewHalf returns the half that leads over key to far.
func NewHalf(key Key, far Node) Half {
	return Half(key)<<keyShift | Half(far)<<holdersWidth
}

// Key returns the label and the direction.
func (h Half) Key() Key { return Key(h >> keyShift) }

// Far returns the other end.
func (h Half) Far() Node { return Node(h>>holdersWidth) & (1<<nodeBits - 1) }

func (h Half) holders() HolderBits { return HolderBits(h) & (Stored | FileMask) }

// Limited reports whether the edge is in force only under terms. View.Entries has them.
func (h Half) Limited() bool { return HolderBits(h)&FileMask == limited }

// AsLimited returns the half of an edge that is in force only under terms.
func (h Half) AsLimited() Half { return h | Half(limited) }

// HolderBits sum up an edge's copies. Zero means no edge.
type HolderBits uint16

const (
	// Stored is set if the store has a copy.
	Stored HolderBits = 1 << (holdersWidth - 1)
	// FileMask covers the one other Holder of an edge with no terms, or else one of the marks below.
	FileMask = Stored - 1

	limited = FileMask     // the copies are in a termsTable, and each has terms
	shared  = FileMask - 1 // the copies are in a termsTable, and one is always in force
)

func (s HolderBits) listed() bool { return s&FileMask >= shared }

// An Edge is a whole edge.
type Edge struct {
	From    Node
	Key     Key
	To      Node
	Holders HolderBits
}
