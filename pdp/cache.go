package pdp

import (
	"encoding/binary"
	"hash/maphash"
	"time"
	"unique"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval"
)

const (
	// maxShards spreads the LRU's lock over the cores of a large machine.
	maxShards = 16
	// minShardEdges keeps a small cache in one piece, where it is exactly least-recently-used.
	minShardEdges = 1024
)

// A cacheMode says what an evaluation does with the cache.
type cacheMode bool

const (
	useCache  cacheMode = true
	peekCache cacheMode = false // take a hit, but change and count nothing
)

// A pair is what principal matching is asked about.
type pair struct {
	subject, object string
	action          string // only if it chooses which principals are tried
	// assumed stands for the request's own relationships, so that no other request gets their result.
	assumed assumedDigest
}

type cacheKey struct {
	pair
	hash  uint64
	shard *cacheShard
}

// A cachingEdge leads from a subject to an object and is labelled with the matched principals.
// Nothing removes it when the graph changes. Its proof lists the changes that would make it wrong, and each
// use checks that none has happened. So a slow reader that stores an old result does no harm.
type cachingEdge struct {
	pair
	principals []string
	matching   unique.Handle[string]
	proof      graph.Proof
	used       time.Duration // guarded by the shard's lock
}

// answers reports whether a search would find the same principals now.
func (e *cachingEdge) answers(p pair, v *eval.Evaluation) bool {
	if e.pair != p {
		return false // it only has the same hash
	}
	if e.matching != v.Policy.MatchingKey {
		return false // a reload has changed how principals are matched
	}
	return e.proof.ValidIn(v.View)
}

// The cache holds the caching edges. A nil cache is one that is turned off.
type cache struct {
	options CacheOptions
	shards  []cacheShard
	seed    maphash.Seed
	started time.Time
	timed   bool // whether anything asks when an edge was last used
}

func newCache(options CacheOptions) *cache {
	if options.MaxEdges == 0 {
		return nil
	}
	c := &cache{
		options: options, seed: maphash.MakeSeed(), started: time.Now(),
		timed:  options.RetireAfter > 0 || options.Preempt.enabled(),
		shards: make([]cacheShard, min(maxShards, max(1, options.MaxEdges/max(minShardEdges, options.MaxEdgesPerSubject)))),
	}
	for i := range c.shards {
		c.shards[i].init((options.MaxEdges+i)/len(c.shards), options.MaxEdgesPerSubject)
	}
	return c
}

// serving returns nil if the cache must be neither read nor filled for an evaluation. Its keys
// leave out contextual relationships, and its proofs say nothing of a view that is not Cacheable.
func (c *cache) serving(v *eval.Evaluation) *cache {
	if len(v.Request.Contextual) > 0 || !v.View.Cacheable() {
		return nil
	}
	return c
}

func (c *cache) keyOf(v *eval.Evaluation) cacheKey {
	if c == nil {
		return cacheKey{}
	}
	r := &v.Request
	key := cacheKey{pair: pair{subject: r.Subject, object: r.Object}}
	subjectHash := maphash.String(c.seed, r.Subject)
	key.hash = subjectHash*31 + maphash.String(c.seed, r.Object)
	if v.Policy.Matching == eval.AsNeeded {
		key.action = r.Action
		key.hash = key.hash*31 + maphash.String(c.seed, r.Action)
	}
	if len(r.Relationships) > 0 {
		key.assumed = digestAssumed(r, key.hash)
		key.hash = key.hash*31 + binary.LittleEndian.Uint64(key.assumed[:])
	}
	spread := key.hash
	if c.options.MaxEdgesPerSubject > 0 {
		spread = subjectHash // one shard can count all of a subject's edges
	}
	key.shard = &c.shards[spread>>32*uint64(len(c.shards))>>32]
	return key
}

func (c *cache) now() time.Duration {
	if !c.timed {
		return 0
	}
	return time.Since(c.started)
}

func (c *cache) get(key cacheKey, v *eval.Evaluation, mode cacheMode) (principals []string, hit bool) {
	if c == nil {
		return nil, false
	}
	s, now := key.shard, c.now()
	s.mu.Lock()
	defer s.mu.Unlock()
	edge := s.find(key.hash, mode)
	hit = edge != nil && !c.retired(edge, now) && edge.answers(key.pair, v)
	switch {
	case mode == useCache && hit:
		s.stats.Hits++
		edge.used = now
	case mode == useCache:
		s.stats.Misses++
	}
	if !hit {
		return nil, false
	}
	return edge.principals, true
}

// has reports whether an evaluation would be a hit. It changes and counts nothing.
func (c *cache) has(v *eval.Evaluation) bool {
	c = c.serving(v)
	_, hit := c.get(c.keyOf(v), v, peekCache)
	return hit
}

func (c *cache) retired(edge *cachingEdge, now time.Duration) bool {
	return c.options.RetireAfter > 0 && now-edge.used >= c.options.RetireAfter
}

func (c *cache) newEdge(key cacheKey, v *eval.Evaluation) *cachingEdge {
	edge := &cachingEdge{pair: key.pair, principals: v.Principals, matching: v.Policy.MatchingKey, used: c.now()}
	edge.proof.Init(v.View, &v.Matcher.Footprint)
	return edge
}

// put stores what an evaluation has just matched, on a view that is committed. It leaves out a
// fleeting result, which rests on something that no proof can check, such as the request's parameters.
func (c *cache) put(key cacheKey, v *eval.Evaluation) {
	if c == nil || v.Matcher.Footprint.Fleeting {
		return
	}
	edge := c.newEdge(key, v)
	key.shard.mu.Lock()
	defer key.shard.mu.Unlock()
	key.shard.add(key.hash, edge)
}

// eachShard calls do under each shard's lock in turn.
func (c *cache) eachShard(do func(*cacheShard)) {
	if c == nil {
		return
	}
	for i := range c.shards {
		c.shards[i].mu.Lock()
		do(&c.shards[i])
		c.shards[i].mu.Unlock()
	}
}

// adopt frees the edges that a new policy has no use for.
func (c *cache) adopt(policy *eval.Policy) {
	c.eachShard(func(s *cacheShard) {
		if s.matching != policy.MatchingKey {
			s.matching = policy.MatchingKey
			s.inUse.Purge()
			s.spare.Purge()
		}
	})
}

func (c *cache) retire() {
	now := c.now()
	c.eachShard(func(s *cacheShard) {
		s.removeOldestWhile(func(edge *cachingEdge) bool { return c.retired(edge, now) })
	})
}

// CacheStats returns zeros if caching is off.
func (e *Engine) CacheStats() CacheStats {
	var total CacheStats
	e.cache.eachShard(func(s *cacheShard) {
		total.Edges += s.len()
		total.Hits += s.stats.Hits
		total.Misses += s.stats.Misses
		total.Preempted += s.stats.Preempted
	})
	return total
}
