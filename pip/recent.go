package pip

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/rppm/rppm/internal/store"
)

// recentSets of two edges each cover the repeated requests of a busy service in a few megabytes.
const recentSets = 1 << 14

var recentSeed = maphash.MakeSeed()

// recent remembers some of the history that is not in memory but was recorded
// lately, so that a repeated request costs the store nothing. It never errs towards yes.
type recent struct {
	sets [recentSets][2]atomic.Pointer[recentEdge]
}

type recentEdge struct {
	store.Relationship
	era uint64
}

func (r *recent) set(e store.Relationship) *[2]atomic.Pointer[recentEdge] {
	hash := maphash.String(recentSeed, e.From)*31 + maphash.String(recentSeed, e.To)*7 + maphash.String(recentSeed, e.Label)
	return &r.sets[hash%recentSets]
}

func (r *recent) has(era uint64, e store.Relationship) bool {
	set := r.set(e)
	for i := range set {
		if known := set[i].Load(); known != nil && known.era == era && known.Relationship == e {
			return true
		}
	}
	return false
}

func (r *recent) add(era uint64, e store.Relationship) {
	set := r.set(e)
	set[1].Store(set[0].Swap(&recentEdge{e, era}))
}
