package walk

import "github.com/rppm/rppm/internal/engine/graph"

// seen maps (node, state) to the visit that reached it. It is an open-addressed
// table that empties in constant time, which a Go map does not.
type seen struct {
	cells []cell
	count int
	round uint32 // a cell from another round is empty
}

type cell struct {
	place uint64
	round uint32
	visit visitID
}

// minCells fits a typical search without growing.
const minCells = 512

func (t *seen) reset() {
	t.count = 0
	t.round++
	if t.round == 0 || t.cells == nil {
		t.cells, t.round = make([]cell, minCells), 1
	}
}

// add records a visit, unless there is an earlier one, which it then returns.
func (t *seen) add(n graph.Node, s state, visit visitID) (earlier visitID, found bool) {
	place := uint64(s)<<32 | uint64(n)
	c := t.cell(place)
	if c.round == t.round {
		return c.visit, true
	}
	*c = cell{place, t.round, visit}
	t.count++
	if t.count*2 > len(t.cells) {
		t.grow()
	}
	return 0, false
}

func (t *seen) cell(place uint64) *cell {
	const golden = 0x9e3779b97f4a7c15
	mask := uint64(len(t.cells) - 1)
	for i := place * golden >> 32; ; i++ {
		if c := &t.cells[i&mask]; c.round != t.round || c.place == place {
			return c
		}
	}
}

func (t *seen) grow() {
	old := t.cells
	t.cells = make([]cell, 4*len(old))
	for _, c := range old {
		if c.round == t.round {
			*t.cell(c.place) = c
		}
	}
}
