package walk

import (
	"github.com/rppm/rppm/internal/engine/graph"
)

// A visitID is an index into a side's visits, with the side's direction in the lowest bit.
type visitID uint32

// noOrigin makes a search pass every test.
const noOrigin = ^graph.Node(0)

// A frame is one search under way. The searches that its detours need run in the frame within it.
type frame struct {
	*Searcher
	depth int
	inner *frame

	program *Program
	origin  graph.Node
	mode    mode
	anyEnd  bool // the search stops at the first node where the program can end
	lenient bool // the search passes each test that would forbid

	sides    [2]side
	seen     seen
	followed []list
	meeting  [2]int32 // where the last walk found joins the sides; noVisit for an unused side
}

func (f *frame) begin(p *Program, origin graph.Node, m mode) {
	f.program, f.origin, f.mode, f.anyEnd, f.lenient, f.followed = p, origin, m, false, false, f.followed[:0]
	f.seen.reset()
	f.sides[Forward].reset()
	f.sides[Backward].reset()
}

func (f *frame) start(direction Direction, nodes ...graph.Node) (met bool) {
	for _, n := range nodes {
		for _, first := range f.program.starts[direction] {
			if f.reach(direction, visit{node: n, state: first, parent: noVisit}) {
				return true
			}
		}
	}
	return false
}

// narrow tells the other side of any phases that this one has closed.
func (f *frame) narrow(direction Direction) {
	d, other := &f.sides[direction], &f.sides[1-direction]
	if open := f.program.reachable(direction, d.waiting); open != d.open {
		d.open, other.waiting, other.next = open, other.waiting&open, noVisit
	}
}

// reach queues a visit if it is new, and reports whether the search has found its walk.
func (f *frame) reach(direction Direction, v visit) (done bool) {
	d := &f.sides[direction]
	index := int32(len(d.visits))
	earlier, found := f.seen.add(v.node, v.state, visitID(index)<<1|visitID(direction))
	if found && Direction(earlier&1) == direction {
		return false
	}
	v.behind = noVisit
	d.visits = append(d.visits, v)
	d.enqueue(f.program.phaseOf(v.state), index)
	if found {
		f.meeting[direction], f.meeting[1-direction] = index, int32(earlier>>1)
		return true
	}
	f.Visited++
	if f.anyEnd && f.program.ends[direction][v.state] {
		f.meeting[direction] = index
		return true
	}
	return false
}

// look finds the edges out of a side's next visit, without following them, and
// returns what the side will have cost once it has.
func (f *frame) look(direction Direction) (cost int) {
	d := &f.sides[direction]
	if d.next != noVisit {
		return d.spent + d.pending
	}
	d.next, d.pending = d.first(direction), 1
	d.runs, d.targets, d.keys, d.detours = d.runs[:0], d.targets[:0], d.keys[:0], d.detours[:0]
	v, useful, s := &d.visits[d.next], f.sides[1-direction].open, f.Searcher
	for _, m := range f.program.moves[direction][v.state] {
		if useful&f.program.phaseOf(m.to).set() == 0 {
			continue
		}
		if m.key&detourKey != 0 {
			d.detours = append(d.detours, m)
			d.pending += f.detourCost(direction, v.node, m)
			continue
		}
		d.keys = append(d.keys, m.key)
		d.runs = s.view.AppendRuns(d.runs, v.node, m.key)
		if s.extras {
			d.runs = s.appendExtras(d.runs, v.node, m.key)
		}
		for _, run := range d.runs[len(d.targets):] {
			d.targets = append(d.targets, m.to)
			d.pending += len(run)
		}
	}
	return d.spent + d.pending
}

// advance follows the moves out of a side's next visit, and stops if that completes a walk.
func (f *frame) advance(direction Direction) (done bool, err error) {
	s := f.Searcher
	if err := s.spend(); err != nil {
		return false, err
	}
	d := &f.sides[direction]
	d.spent = f.look(direction)
	from := d.visits[d.next]
	for _, key := range d.keys {
		f.followed = append(f.followed, list{from.node, key})
	}
	for i, run := range d.runs {
		to := d.targets[i]
		for _, half := range run {
			if err := s.spend(); err != nil {
				return false, err
			}
			s.Considered++
			if half.Limited() && !f.mode.accepts(s.judge(from.node, half).inForce) {
				continue
			}
			if f.reach(direction, visit{node: half.Far(), state: to, parent: d.next, key: half.Key()}) {
				return true, nil
			}
		}
	}
	for _, m := range d.detours {
		if done, err := f.takeDetour(direction, from.node, m); done || err != nil {
			return done, err
		}
	}
	d.dequeue(f.program.phaseOf(from.state))
	return false, nil
}
