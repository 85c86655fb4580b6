package walk

import (
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/pathcond"
)

// A list is the edges of one node under one key.
type list struct {
	node graph.Node
	key  graph.Key
}

// Each search within another adds its own evidence to the same footprint. So a result
// that passed a test lasts only while the test would give the same answer.

// dependOnAbsence notes what proves that there is no walk: the search ran out of
// edges, and only a new one in a list that it followed could take it further.
func (f *frame) dependOnAbsence() {
	for _, l := range f.followed {
		f.Footprint.DependOn(l.node, l.key, graph.Addition)
	}
}

// dependOnAll notes what proves that a search reaches just the nodes that it did.
func (f *frame) dependOnAll() {
	f.dependOnAbsence()
	for _, l := range f.followed {
		f.Footprint.DependOn(l.node, l.key, graph.Removal)
	}
}

// dependOnWalk notes what proves that there is a walk: its edges.
func (f *frame) dependOnWalk() {
	for direction, at := range f.meeting {
		visits := f.sides[direction].visits
		for ; at != noVisit && visits[at].parent != noVisit; at = visits[at].parent {
			if visits[at].key&detourKey == 0 {
				f.Footprint.DependOn(visits[visits[at].parent].node, visits[at].key, graph.Removal)
			}
		}
	}
}

// A hop is one move of a walk that was found.
type hop struct {
	from, to graph.Node
	key      graph.Key
}

func (f *frame) hops() (hops []hop) {
	forward, backward := f.sides[Forward].visits, f.sides[Backward].visits
	for v := forward[f.meeting[Forward]]; v.parent != noVisit; v = forward[v.parent] {
		hops = append(hops, hop{forward[v.parent].node, v.node, v.key})
	}
	slices.Reverse(hops)
	if f.meeting[Backward] != noVisit {
		for v := backward[f.meeting[Backward]]; v.parent != noVisit; v = backward[v.parent] {
			if v.key&detourKey == 0 {
				v.key = v.key.Reverse()
			}
			hops = append(hops, hop{v.node, backward[v.parent].node, v.key})
		}
	}
	return hops
}

// A Walk shows why a path is true.
type Walk struct {
	Path  *pathcond.Expr
	Start graph.Node
	Steps []Step
	// Also are the walks that its tests required.
	Also []Walk
}

// A Step follows one edge of a walk.
type Step struct {
	Key graph.Key
	To  graph.Node
	// From and Far are the edge's own ends. One is a wildcard if the walk's differs.
	From, Far graph.Node
	// Copy is one by which the edge is in force. It is nil for an edge of the request's that has no terms.
	Copy    *graph.Copy
	Claimed bool
}

// maxShown bounds the walks that one explanation adds for tests.
const maxShown = 32

// LastWalk returns the walk that the last search found. It searches again for the walks within that.
func (s *Searcher) LastWalk() (Walk, error) {
	budget, allowance, visited, considered := s.budget, s.allowance, s.Visited, s.Considered
	defer func() { s.budget, s.allowance, s.Visited, s.Considered = budget, allowance, visited, considered }()
	s.Refill(s.granted)
	return s.outermost.show(map[goal]bool{})
}

func (f *frame) show(shown map[goal]bool) (Walk, error) {
	w := Walk{Path: f.program.expr, Start: f.origin}
	for _, h := range f.hops() {
		if h.key&detourKey == 0 {
			w.Steps = append(w.Steps, f.stepOver(h))
			continue
		}
		var err error
		switch d := f.program.detour(h.key); d.kind {
		case pathcond.Widen:
			if d.reversed {
				w.Steps[len(w.Steps)-1].To = h.to
			}
		case pathcond.Jump:
			err = f.showJump(&w, d, h, shown)
		case pathcond.Require:
			err = f.showTest(&w, d, h.to, shown)
		case pathcond.Every:
			err = f.showEvery(&w, d, h.to, shown)
		}
		if err != nil {
			return Walk{}, err
		}
	}
	return w, nil
}

func (f *frame) showWithin(p *Program, from, to graph.Node, shown map[goal]bool) (Walk, error) {
	inner, err := f.within()
	if err != nil {
		return Walk{}, err
	}
	if found, err := inner.connects(p, from, to, certain); !found {
		return Walk{}, err
	}
	return inner.show(shown)
}

func (f *frame) showTest(w *Walk, d *detour, n graph.Node, shown map[goal]bool) error {
	g := goal{d.other, f.origin, n, certain}
	if shown[g] || len(shown) == maxShown {
		return nil
	}
	shown[g] = true
	also, err := f.showWithin(d.other, f.origin, n, shown)
	if also.Path != nil {
		w.Also = append(w.Also, also)
	}
	return err
}

// showEvery adds the walk to the start of each edge into n, and then that edge, unless w came by it.
func (f *frame) showEvery(w *Walk, d *detour, n graph.Node, shown map[goal]bool) error {
	last := &pathcond.Expr{Op: pathcond.Name, Text: d.label}
	if d.reversed {
		last = &pathcond.Expr{Op: pathcond.Reverse, Parts: []*pathcond.Expr{last}}
	}
	for _, e := range f.edgesInto(d, n, d.keys) {
		if e.inForce != yes || len(shown) == maxShown {
			continue
		}
		if err := f.showTest(w, d, f.startOf(d, e, f.origin), shown); err != nil {
			return err
		}
		if !slices.ContainsFunc(w.Steps, func(s Step) bool { return s.From == e.far && s.Key == e.key && s.Far == e.near }) {
			step := f.stepOver(hop{e.far, e.near, e.key})
			step.To = n
			w.Also = append(w.Also, Walk{Path: last, Start: e.far, Steps: []Step{step}})
		}
	}
	return nil
}

func (f *frame) showJump(w *Walk, d *detour, h hop, shown map[goal]bool) error {
	if d.reversed {
		h.from, h.to = h.to, h.from
	}
	part, err := f.showWithin(d.other, h.from, h.to, shown)
	if d.reversed {
		at := part.Start
		for i, step := range part.Steps {
			part.Steps[i] = Step{step.Key.Reverse(), at, step.Far, step.From, step.Copy, step.Claimed}
			at = step.To
		}
		slices.Reverse(part.Steps)
	}
	w.Steps, w.Also = append(w.Steps, part.Steps...), append(w.Also, part.Also...)
	return err
}

func (s *Searcher) stepOver(h hop) Step {
	step, half := Step{Key: h.key, To: h.to, From: h.from, Far: h.to}, graph.NewHalf(h.key, h.to)
	l := linkOf(h.from, half)
	copies := s.view.AppendCopies(nil, graph.Edge{From: l.from, Key: l.key, To: l.to, Holders: s.view.HolderBits(l.from, l.key, l.to)})
	if at := slices.IndexFunc(copies, graph.Copy.Plain); at >= 0 {
		step.Copy = &copies[at]
		return step
	}
	for source, entries := range s.entries(h.from, half) {
		for i := range entries {
			if one, _ := s.judgeCopy(&entries[i]); one.inForce == yes {
				step.Copy, step.Claimed = new(entries[i].Copy()), source == 1
				return step
			}
		}
	}
	step.Claimed = true
	return step
}

// Exclusion explains why p does not lead from one node to the other, if the reason is a "-".
// It returns the walk of the path that is subtracted, or else one with no Path.
func (s *Searcher) Exclusion(p *Program, from, to graph.Node) (Walk, error) {
	f := s.ask(true)
	f.begin(p, from, certain)
	f.lenient = true
	if !p.guarded {
		return Walk{}, nil
	}
	if found, err := f.meet(from, to); !found {
		return Walk{}, err
	}
	for _, h := range f.hops() {
		if h.key&detourKey != 0 && p.detour(h.key).kind == pathcond.Forbid {
			if w, err := f.showWithin(p.detour(h.key).other, from, h.to, map[goal]bool{}); w.Path != nil || err != nil {
				return w, err
			}
		}
	}
	return Walk{}, nil
}
