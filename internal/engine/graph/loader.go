package graph

// loadBatch is about as many reads from memory as a core can wait for at once, a few times over.
const loadBatch = 32

// A Loader adds many copies to a draft. In a large graph, adding one is mostly waiting for memory,
// each read for the one before it. So a Loader first reads ahead for a batch, whose waits overlap.
type Loader struct {
	Draft   *Draft
	pending []loading
	read    uint64 // keeps the compiler from dropping the reads
}

type loading struct {
	ends [2]string
	key  Key
	copy Copy
}

// Add is Draft.AddCopy, but may put the copy off until Flush.
func (l *Loader) Add(from string, key Key, to string, c Copy) error {
	l.pending = append(l.pending, loading{[2]string{from, to}, key, c})
	if len(l.pending) < loadBatch {
		return nil
	}
	return l.Flush()
}

// Flush adds the copies that were put off.
func (l *Loader) Flush() (err error) {
	l.readAhead()
	for i := 0; i < len(l.pending) && err == nil; i++ {
		p := &l.pending[i]
		err = l.Draft.AddCopy(p.ends[0], p.key, p.ends[1], p.copy)
	}
	l.pending = l.pending[:0]
	return err
}

// readAhead changes nothing, so a wrong guess costs only time. Each loop is one step along the pointers.
func (l *Loader) readAhead() {
	var (
		hashes  [2 * loadBatch]nameHash
		buckets [2 * loadBatch][]uint64
		room    [2 * loadBatch]Node
	)
	v, nodes, read := &l.Draft.View, room[:0], uint64(0)
	for i := range 2 * len(l.pending) {
		hashes[i] = hashName(l.pending[i/2].ends[i%2])
		if s := v.shards[hashes[i].shard()]; s != nil {
			buckets[i] = s.buckets[hashes[i].bucket()]
		}
	}
	for i, bucket := range buckets {
		if len(bucket) > 0 {
			const perLine = 8
			at := guess(bucket, hashes[i].tag())
			read += bucket[at] + bucket[max(0, at-perLine)] + bucket[min(len(bucket)-1, at+perLine)]
		}
	}
	for i, bucket := range buckets {
		if at := position(bucket, hashes[i].tag()); at < len(bucket) && nameHash(bucket[at]).tag() == hashes[i].tag() {
			nodes = append(nodes, Node(bucket[at]))
		}
	}
	for _, n := range nodes {
		p := v.page(n)
		read += uint64(p.nameStarts[n%pageSize]) + uint64(p.starts[n%pageSize]) + uint64(len(p.names)+len(p.halves)) + uint64(p.owner)
	}
	for _, n := range nodes {
		p := v.page(n)
		read += uint64(p.name(n % pageSize)[0])
		if len(p.inline(n%pageSize)) > 0 {
			read += uint64(p.inline(n % pageSize)[0])
		}
	}
	l.read += read
}
