package walk

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/store"
)

// detourKey marks a move that follows no edge. The rest of its key is an index into the program's detours.
const detourKey graph.Key = 1 << 31

const (
	// jumpCost is a guess at a whole search, so that a side prefers a few plain edges to one.
	jumpCost = 64
	// namesPerStep is how many names a scan can pass over in the time of one step.
	namesPerStep = 16
)

// A detour is any pathcond.Move but Follow.
type detour struct {
	kind     pathcond.Kind
	reversed bool
	other    *Program

	keys      []graph.Key // of Every: those by which edges lead here
	label     string      // of Every
	wildcards []string    // of Every: each "type:*" that is a wildcard under the label

	prefix, wildcard string // of Widen: "type:" and "type:*"
}

func (d *detour) isTest() bool { return d.kind >= pathcond.Require }

// heading returns the way that a side runs through the detour.
func (d *detour) heading(direction Direction) Direction {
	if d.reversed {
		return 1 - direction
	}
	return direction
}

func (p *Program) detour(key graph.Key) *detour { return &p.detours[key&^detourKey] }

func (f *frame) detourCost(direction Direction, n graph.Node, m move) int {
	switch d := f.program.detour(m.key); {
	case d.kind == pathcond.Jump:
		return jumpCost
	case d.kind == pathcond.Widen && d.heading(direction) == Backward && !f.onlyOriginMatters(direction, m) && f.Name(n) == d.wildcard:
		return int(f.view.Nodes())
	}
	return 1
}

// onlyOriginMatters reports that a backward move ends the walk, wherever it leads.
func (f *frame) onlyOriginMatters(direction Direction, m move) bool {
	return direction == Backward && m.to == 0 && f.origin != noOrigin && len(f.program.moves[Backward][0]) == 0
}

func (f *frame) takeDetour(direction Direction, n graph.Node, m move) (done bool, err error) {
	if err := f.spend(); err != nil {
		return false, err
	}
	d := f.program.detour(m.key)
	arrive := func(at graph.Node) bool {
		return f.reach(direction, visit{node: at, state: m.to, parent: f.sides[direction].next, key: m.key})
	}
	switch {
	case d.isTest():
		passed, err := f.test(d, n)
		return passed && arrive(n), err
	case d.kind == pathcond.Jump:
		inner, err := f.within()
		if err != nil {
			return false, err
		}
		reached, err := inner.reachAll(d.other, d.heading(direction), f.mode, []graph.Node{n})
		return slices.ContainsFunc(reached, arrive), err
	case d.heading(direction) == Forward:
		if !strings.HasPrefix(f.Name(n), d.prefix) {
			return false, nil
		}
		wildcard, known := f.find(d.wildcard)
		return known && arrive(wildcard), nil
	case f.Name(n) != d.wildcard:
		return false, nil
	case f.onlyOriginMatters(direction, m):
		return strings.HasPrefix(f.Name(f.origin), d.prefix) && arrive(f.origin), nil
	}
	// Any new entity of the type could change the result, and no stamp stands for that.
	f.Footprint.Fleeting = true
	f.view.DependOn(store.AnyCommit)
	f.standIn(d.wildcard)
	for each := range f.view.Nodes() + graph.Node(len(f.unknownNames)) {
		fits := strings.HasPrefix(f.Name(each), d.prefix)
		if fits || each%namesPerStep == 0 {
			err = f.spend()
		}
		if err != nil || fits && arrive(each) {
			return err == nil, err
		}
	}
	return false, nil
}

func (f *frame) test(d *detour, n graph.Node) (passed bool, err error) {
	switch {
	case f.origin == noOrigin, f.passAll, d.kind == pathcond.Forbid && f.lenient:
		return true, nil
	case d.kind == pathcond.Require:
		return f.prove(d.other, n, f.mode)
	case d.kind == pathcond.Forbid:
		// To be certain of a permit, a ban must not even be possible.
		banned, err := f.prove(d.other, n, f.mode.opposite())
		return !banned && err == nil, err
	}
	return f.testEvery(d, n)
}
