package ledger

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"iter"
	"math/bits"
)

// perBucket weighs the 24 bytes of a bucket against the time to scan it.
const perBucket = 6

// The seeds are random so that nobody can choose values that collide.
var seeds = [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}

// packed is a map from bytes to bytes that costs about six bytes an entry, where Go's costs
// over fifty. A bucket is a run of entries. It grows by linear hashing, one bucket at a
// time, so that no change pays for the size of the map. The zero value is empty.
type packed struct {
	buckets [][]byte
	len     int
}

// index splits the low buckets first: a hash uses its extra bit only if that bucket exists.
func (p *packed) index(key []byte) int {
	mask := uint64(1)<<bits.Len(uint(len(p.buckets)-1)) - 1
	i := maphash.Bytes(seeds[0], key) & mask
	if i >= uint64(len(p.buckets)) {
		i &= mask >> 1
	}
	return int(i)
}

func appendField(to, field []byte) []byte {
	return append(binary.AppendUvarint(to, uint64(len(field))), field...)
}

func cutField(from []byte) (field, rest []byte) {
	size, n := uint64(from[0]), 1
	if size >= 0x80 {
		size, n = binary.Uvarint(from)
	}
	return from[n : n+int(size)], from[n+int(size):]
}

func cutEntry(bucket []byte) (key, value, rest []byte) {
	key, rest = cutField(bucket)
	value, rest = cutField(rest)
	return key, value, rest
}

// get returns a value that lasts until the next change.
func (p *packed) get(key []byte) (value []byte, found bool) {
	if p.len == 0 {
		return nil, false
	}
	for rest := p.buckets[p.index(key)]; len(rest) > 0; {
		var k []byte
		k, value, rest = cutEntry(rest)
		if bytes.Equal(k, key) {
			return value, true
		}
	}
	return nil, false
}

// reserve readies an empty map for so many entries, which saves splitting its buckets.
func (p *packed) reserve(entries int) { p.buckets = make([][]byte, entries/perBucket+1) }

// set takes a key and a value that are not the map's own memory.
func (p *packed) set(key, value []byte) {
	p.remove(key)
	p.len++
	if p.len > perBucket*len(p.buckets) {
		p.split()
	}
	i := p.index(key)
	bucket := p.buckets[i]
	// append would double the room.
	if need := len(key) + len(value) + 2; cap(bucket)-len(bucket) < need {
		bucket = append(append([]byte(nil), make([]byte, len(bucket)+need)...)[:0], bucket...)
	}
	p.buckets[i] = appendField(appendField(bucket, key), value)
}

func (p *packed) remove(key []byte) {
	if p.len == 0 {
		return
	}
	i := p.index(key)
	bucket := p.buckets[i]
	for rest := bucket; len(rest) > 0; {
		start := len(bucket) - len(rest)
		var k []byte
		k, _, rest = cutEntry(rest)
		if bytes.Equal(k, key) {
			p.buckets[i] = append(bucket[:start], rest...)
			p.len--
			return
		}
	}
}

func (p *packed) split() {
	added := len(p.buckets)
	p.buckets = append(p.buckets, nil)
	if added == 0 {
		return
	}
	old := added &^ (1 << (bits.Len(uint(added)) - 1))
	var room [512]byte
	bucket, moving := p.buckets[old], room[:0]
	staying := bucket[:0]
	for len(bucket) > 0 {
		key, _, rest := cutEntry(bucket)
		if entry := bucket[:len(bucket)-len(rest)]; p.index(key) == old {
			staying = append(staying, entry...)
		} else {
			moving = append(moving, entry...)
		}
		bucket = rest
	}
	p.buckets[old], p.buckets[added] = bytes.Clone(staying), append([]byte(nil), moving...)
}

// entriesIn yields each key and value of some buckets, which must not change meanwhile.
func entriesIn(buckets [][]byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(key, value []byte) bool) {
		for _, rest := range buckets {
			for len(rest) > 0 {
				var key, value []byte
				key, value, rest = cutEntry(rest)
				if !yield(key, value) {
					return
				}
			}
		}
	}
}
