package pdp

import (
	"math"
	"sync"
	"time"
	"unique"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// abandonedAfter is how long an edge must go unused before a guess may take its place.
const abandonedAfter = 5 * time.Minute

// A cacheShard is part of the cache. Its lists are keyed by the hash of a pair;
// two pairs with one hash merely displace each other.
type cacheShard struct {
	mu       sync.Mutex // guards all the rest
	capacity int
	inUse    *simplelru.LRU[uint64, *cachingEdge]
	// spare holds preemptive edges that no request has used yet. They are the first to go.
	spare *simplelru.LRU[uint64, *cachingEdge]

	subjectLimit int
	bySubject    map[string]*simplelru.LRU[uint64, struct{}] // only under a limit

	matching unique.Handle[string]
	stats    CacheStats
}

// newList returns an LRU whose user decides when to evict.
func newList[K comparable, V any](onRemove func(K, V)) *simplelru.LRU[K, V] {
	list, _ := simplelru.NewLRU(math.MaxInt, onRemove) // fails only for a size below 1
	return list
}

func (s *cacheShard) init(capacity, subjectLimit int) {
	s.capacity, s.subjectLimit = capacity, subjectLimit
	var onRemove func(uint64, *cachingEdge)
	if subjectLimit > 0 {
		s.bySubject, onRemove = map[string]*simplelru.LRU[uint64, struct{}]{}, s.uncount
	}
	s.inUse, s.spare = newList(onRemove), newList(onRemove)
}

func (s *cacheShard) len() int { return s.inUse.Len() + s.spare.Len() }

func (s *cacheShard) find(hash uint64, mode cacheMode) *cachingEdge {
	if mode == peekCache {
		edge, found := s.inUse.Peek(hash)
		if !found {
			edge, _ = s.spare.Peek(hash)
		}
		return edge
	}
	edge, found := s.inUse.Get(hash)
	if found {
		s.count(hash, edge)
		return edge
	}
	edge, found = s.spare.Peek(hash)
	if found {
		s.add(hash, edge) // it is in use now
	}
	return edge
}

func (s *cacheShard) add(hash uint64, edge *cachingEdge) {
	s.remove(hash)
	if s.subjectFull(edge.subject) {
		oldest, _, _ := s.bySubject[edge.subject].GetOldest()
		s.remove(oldest)
	}
	if s.len() == s.capacity {
		if _, _, removed := s.spare.RemoveOldest(); !removed {
			s.inUse.RemoveOldest()
		}
	}
	s.inUse.Add(hash, edge)
	s.count(hash, edge)
}

// roomToSpare reports whether a guess can be stored without the loss of an edge that is in use.
func (s *cacheShard) roomToSpare(hash uint64, subject string, now time.Duration) bool {
	if s.inUse.Contains(hash) || s.spare.Contains(hash) {
		return true // it would replace an outdated edge for the same pair
	}
	_, oldest, _ := s.inUse.GetOldest()
	return !s.subjectFull(subject) && (s.inUse.Len() < s.capacity || now-oldest.used >= abandonedAfter)
}

func (s *cacheShard) addSpare(hash uint64, edge *cachingEdge) {
	if !s.roomToSpare(hash, edge.subject, edge.used) {
		return
	}
	wasInUse := s.inUse.Contains(hash)
	s.stats.Preempted++
	// add makes the room; the edge then moves to where it belongs.
	s.add(hash, edge)
	if !wasInUse {
		s.inUse.Remove(hash)
		s.spare.Add(hash, edge)
		s.count(hash, edge)
	}
}

func (s *cacheShard) remove(hash uint64) {
	if !s.inUse.Remove(hash) {
		s.spare.Remove(hash)
	}
}

func (s *cacheShard) removeOldestWhile(expired func(*cachingEdge) bool) {
	for _, list := range [...]*simplelru.LRU[uint64, *cachingEdge]{s.inUse, s.spare} {
		for _, edge, found := list.GetOldest(); found && expired(edge); _, edge, found = list.GetOldest() {
			list.RemoveOldest()
		}
	}
}

func (s *cacheShard) subjectFull(subject string) bool {
	list := s.bySubject[subject]
	return list != nil && list.Len() >= s.subjectLimit
}

// count makes an edge its subject's most recent.
func (s *cacheShard) count(hash uint64, edge *cachingEdge) {
	if s.subjectLimit == 0 {
		return
	}
	list := s.bySubject[edge.subject]
	if list == nil {
		list = newList[uint64, struct{}](nil)
		s.bySubject[edge.subject] = list
	}
	list.Add(hash, struct{}{})
}

func (s *cacheShard) uncount(hash uint64, edge *cachingEdge) {
	list := s.bySubject[edge.subject]
	list.Remove(hash)
	if list.Len() == 0 {
		delete(s.bySubject, edge.subject)
	}
}
