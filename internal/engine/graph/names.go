package graph

import (
	"hash/maphash"
	"slices"

	"github.com/rppm/rppm/internal/store"
)

// With 128 shards of 128 buckets, a bucket holds about 60 of a million names.
const (
	shardCount  = 128
	bucketCount = 128
)

// seed is random so that clients cannot choose ids that collide.
var seed = maphash.MakeSeed()

// A shard is a row: part of the hash table from names to nodes.
type shard struct {
	owner  owner
	number int
	// A bucket is sorted. Each entry is 32 bits of a name's hash, then its node.
	buckets [bucketCount][]uint64
	copied  [bucketCount]bool // the buckets that the owner may change in place
}

type nameHash uint64

func hashName(name string) nameHash { return nameHash(maphash.String(seed, name)) }

func (h nameHash) shard() int  { return int(h % shardCount) }
func (h nameHash) bucket() int { return int(h / shardCount % bucketCount) }
func (h nameHash) tag() uint64 { return uint64(h) >> 32 << 32 }

// position returns the index of the first entry that is not below tag. Tags are
// uniform, so it starts from a guess, which saves the cache misses of a binary search.
func position(bucket []uint64, tag uint64) int {
	at := guess(bucket, tag)
	for at > 0 && bucket[at-1] >= tag {
		at--
	}
	for at < len(bucket) && bucket[at] < tag {
		at++
	}
	return at
}

func guess(bucket []uint64, tag uint64) int { return int(tag >> 32 * uint64(len(bucket)) >> 32) }

// Node returns the node of an entity that has, or once had, an edge.
func (v *View) Node(entity string) (Node, bool) {
	n, found := v.find(entity, hashName(entity))
	if !found && v.trace != nil {
		v.DependOn(store.AnyEdge(entity))
	}
	return n, found
}

func (v *View) find(entity string, hash nameHash) (Node, bool) {
	s := v.shards[hash.shard()]
	if s == nil {
		return 0, false
	}
	bucket := s.buckets[hash.bucket()]
	for _, entry := range bucket[position(bucket, hash.tag()):] {
		if nameHash(entry).tag() != hash.tag() {
			break
		}
		if v.Name(Node(entry)) == entity {
			return Node(entry), true
		}
	}
	return 0, false
}

func (d *Draft) index(hash nameHash, n Node) {
	s := d.shards[hash.shard()]
	if s == nil || s.owner != d.owner {
		fresh := &shard{owner: d.owner, number: hash.shard()}
		if s != nil {
			fresh.buckets = s.buckets
		}
		s, d.shards[hash.shard()] = fresh, fresh
	}
	b := hash.bucket()
	if !s.copied[b] {
		s.buckets[b], s.copied[b] = copyWithRoom(s.buckets[b]), true
	}
	s.buckets[b] = slices.Insert(s.buckets[b], position(s.buckets[b], hash.tag()), hash.tag()|uint64(n))
}
