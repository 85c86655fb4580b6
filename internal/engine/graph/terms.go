package graph

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"
	"unique"

	"github.com/rppm/rppm/internal/store"
)

// Never is the expiry of a copy that has none.
const Never = math.MaxInt64

// A Clause is a condition's name with the parameters that a copy stores.
type Clause struct{ Condition, Params string }

// An Entry is a Copy, packed. Only edges that their HolderBits cannot describe have entries.
type Entry struct {
	half    Half
	from    Node
	holder  Holder
	Unknown bool
	Expires int64 // in Unix microseconds
	clause  unique.Handle[Clause]
}

// Pack returns the entry for a copy that belongs to no graph.
func Pack(c Copy) Entry {
	e := Entry{holder: c.Holder, Unknown: c.Unknown, Expires: Never}
	if !c.Expires.IsZero() {
		e.Expires = c.Expires.UnixMicro()
	}
	if c.Condition != "" || c.Params != "" {
		e.clause = unique.Make(Clause{c.Condition, c.Params})
	}
	return e
}

// Clause returns the entry's condition, if it has one.
func (e *Entry) Clause() (Clause, bool) {
	if e.clause == (unique.Handle[Clause]{}) {
		return Clause{}, false
	}
	return e.clause.Value(), true
}

// Copy undoes Pack.
func (e *Entry) Copy() Copy {
	clause, _ := e.Clause()
	c := Copy{Holder: e.holder, Unknown: e.Unknown, Terms: store.Terms{Condition: clause.Condition, Params: clause.Params}}
	if e.Expires != Never {
		c.Expires = time.UnixMicro(e.Expires).UTC()
	}
	return c
}

// A termsTable is a row: part of the hash table from edges to their entries.
type termsTable struct {
	owner   owner
	number  int
	buckets [bucketCount][]Entry // sorted by edge
	copied  [bucketCount]bool    // the buckets that the owner may change in place
}

func termsPlace(from Node, half Half) (number, bucket int) {
	const golden = 0x9e3779b97f4a7c15
	hash := (uint64(half>>holdersWidth)*golden + uint64(from)) * golden >> 32
	return int(hash % shardCount), int(hash / shardCount % bucketCount)
}

func entryRange(bucket []Entry, from Node, half Half) (start, end int) {
	start, _ = slices.BinarySearchFunc(bucket, half, func(e Entry, half Half) int {
		return cmp.Or(cmp.Compare(e.from, from), cmp.Compare(e.half, half))
	})
	for end = start; end < len(bucket) && bucket[end].from == from && bucket[end].half == half; end++ {
	}
	return start, end
}

// Entries returns those of the edge that a half of n belongs to. Do not change them.
func (v *View) Entries(n Node, half Half) []Entry {
	key, far := half.Key(), half.Far()
	if key.Backward() {
		n, key, far = far, key.Reverse(), n
	}
	half = NewHalf(key, far)
	number, b := termsPlace(n, half)
	if v.termsTables[number] == nil {
		return nil
	}
	bucket := v.termsTables[number].buckets[b]
	start, end := entryRange(bucket, n, half)
	return bucket[start:end]
}

// list replaces an edge's entries.
func (d *Draft) list(e Edge, copies []Copy) {
	half := NewHalf(e.Key, e.To)
	number, b := termsPlace(e.From, half)
	l := d.termsTables[number]
	if l == nil || l.owner != d.owner {
		fresh := &termsTable{owner: d.owner, number: number}
		if l != nil {
			fresh.buckets = l.buckets
		}
		l, d.termsTables[number] = fresh, fresh
	}
	if !l.copied[b] {
		l.buckets[b], l.copied[b] = copyWithRoom(l.buckets[b]), true
	}
	entries := make([]Entry, len(copies))
	for i, c := range copies {
		entries[i] = Pack(c)
		entries[i].from, entries[i].half = e.From, half
	}
	start, end := entryRange(l.buckets[b], e.From, half)
	l.buckets[b] = slices.Replace(l.buckets[b], start, end, entries...)
}

// ExpiredInStore yields the stored relationships that had expired by a time.
func (v *View) ExpiredInStore(by time.Time) iter.Seq[store.Relationship] {
	return func(yield func(store.Relationship) bool) {
		limit := by.UnixMicro()
		for _, l := range v.termsTables {
			for b := 0; l != nil && b < bucketCount; b++ {
				for _, e := range l.buckets[b] {
					if e.holder == TheStore && e.Expires <= limit && !yield(v.Spell(Edge{From: e.from, Key: e.half.Key(), To: e.half.Far()})) {
						return
					}
				}
			}
		}
	}
}
