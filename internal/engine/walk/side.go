package walk

import (
	"math/bits"

	"github.com/rppm/rppm/internal/engine/graph"
)

// A visit is an entity reached in some state.
type visit struct {
	node   graph.Node
	key    graph.Key // of the move from the parent
	parent int32     // the visit before it on the same side, or noVisit
	behind int32     // the next in its queue, or noVisit
	state  state
}

const noVisit = -1

// A side is the search from one end. It has a queue for each phase, and serves the
// phase nearest its own end first, so that it is soon done with that phase for good.
type side struct {
	visits       []visit
	heads, tails [phaseCount]int32
	waiting      phases // whose queues are not empty
	open         phases // that the waiting visits are in, or can still lead to

	// What look found out about the next visit. It is valid while next is not noVisit.
	next    int32
	runs    [][]graph.Half
	targets []state // for each run
	keys    []graph.Key
	detours []move
	pending int // the cost of following the runs

	spent int
}

func (d *side) reset() {
	d.visits, d.waiting, d.open, d.next, d.spent = d.visits[:0], 0, everyPhase, noVisit, 0
}

func (d *side) enqueue(in phase, index int32) {
	if d.waiting&in.set() == 0 {
		d.heads[in] = index
	} else {
		d.visits[d.tails[in]].behind = index
	}
	d.tails[in], d.waiting = index, d.waiting|in.set()
}

func (d *side) dequeue(in phase) {
	d.heads[in] = d.visits[d.heads[in]].behind
	if d.heads[in] == noVisit {
		d.waiting &^= in.set()
	}
	d.next = noVisit
}

func (d *side) first(direction Direction) int32 {
	if direction == Forward {
		return d.heads[bits.TrailingZeros64(uint64(d.waiting))]
	}
	return d.heads[bits.Len64(uint64(d.waiting))-1]
}
