package pip

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/rppm/rppm/internal/store"
)

// recentSets of two edges each cover the repeated requests of a busy service in a few megabytes.
const recentSets = 1 << 14

var recentSeed = maphash.MakeSeed()

// recent remembers some of the history that is not in memory but was recorded lately, so that
// a repeated request costs the store nothing. It may forget an edge, but never claims one that was not recorded.
type recent struct {
	sets [recentSets][2]atomic.Pointer[recentEdge]
}

type recentEdge struct {
	store.Relationship
	era uint64
}

func (m *recent) set(r store.Relationship) *[2]atomic.Pointer[recentEdge] {
	hash := maphash.String(recentSeed, r.From)*31 + maphash.String(recentSeed, r.To)*7 + maphash.String(recentSeed, r.Label)
	return &m.sets[hash%recentSets]
}

func (m *recent) has(era uint64, r store.Relationship) bool {
	set := m.set(r)
	for i := range set {
		if known := set[i].Load(); known != nil && known.era == era && known.Relationship == r {
			return true
		}
	}
	return false
}

func (m *recent) add(era uint64, r store.Relationship) {
	set := m.set(r)
	set[1].Store(set[0].Swap(&recentEdge{r, era}))
}
