package walk

import (
	"context"
	"errors"
	"sync"

	"github.com/rppm/rppm/internal/engine/graph"
)

// ErrBudget means that a searcher has spent its budget.
var ErrBudget = errors.New("the work budget is spent")

const (
	// stepsPerCheck is some ten microseconds of work between looks at the deadline.
	stepsPerCheck = 1024
	// maxPooledCells keeps one huge search from pinning its memory.
	maxPooledCells = 1 << 17
)

// A Searcher runs any number of searches over one view, on one budget and one goroutine.
type Searcher struct {
	// Footprint grows with each call of Node, Connects and LeadsAnywhere.
	Footprint graph.Footprint
	// Visited counts (entity, state) pairs and Considered edges, over all searches so far.
	Visited, Considered int

	ctx       context.Context
	view      *graph.View
	budget    int // steps left beyond those in allowance
	allowance int // steps left before the next look at the deadline

	unknown      map[string]graph.Node // entities that the view lacks
	unknownNames []string
	assumed      map[graph.Node][]graph.Half // edges that hold for this searcher alone

	program  *Program
	sides    [2]side
	seen     seen
	followed []list
	meeting  [2]int32 // where the last walk found joins the sides; noVisit for an unused side
}

var searchers = sync.Pool{New: func() any {
	return &Searcher{unknown: map[string]graph.Node{}, assumed: map[graph.Node][]graph.Half{}}
}}

// New returns a searcher. Release it afterwards.
func New(ctx context.Context, view *graph.View, budget int) *Searcher {
	s := searchers.Get().(*Searcher)
	s.ctx, s.view, s.budget, s.allowance, s.Visited, s.Considered = ctx, view, budget, 0, 0, 0
	s.Footprint.Reset()
	return s
}

// Refill starts a new budget.
func (s *Searcher) Refill(budget int) { s.budget, s.allowance = budget, 0 }

// Release gives the searcher's memory to a later one.
func (s *Searcher) Release() {
	if len(s.seen.cells) > maxPooledCells {
		return
	}
	s.ctx, s.view, s.unknownNames = nil, nil, s.unknownNames[:0]
	clear(s.unknown)
	clear(s.assumed)
	searchers.Put(s)
}

// Node returns the node of any entity. One that the view lacks gets a number of its own, above the view's.
func (s *Searcher) Node(entity string) graph.Node {
	n, found := s.view.Node(entity)
	if !found {
		n, found = s.unknown[entity]
	}
	if !found {
		n = s.view.Nodes() + graph.Node(len(s.unknownNames))
		s.unknown[entity], s.unknownNames = n, append(s.unknownNames, entity)
		s.Footprint.DependOnUnknown(entity)
	}
	return n
}

// Name undoes Node.
func (s *Searcher) Name(n graph.Node) string {
	if n < s.view.Nodes() {
		return s.view.Name(n)
	}
	return s.unknownNames[n-s.view.Nodes()]
}

// Assume adds an edge for this searcher alone.
func (s *Searcher) Assume(from string, key graph.Key, to string) {
	fromNode, toNode := s.Node(from), s.Node(to)
	s.assumed[fromNode] = append(s.assumed[fromNode], graph.NewHalf(key, toNode))
	s.assumed[toNode] = append(s.assumed[toNode], graph.NewHalf(key.Reverse(), fromNode))
}

func (s *Searcher) spend() error {
	if s.allowance--; s.allowance >= 0 {
		return nil
	}
	return s.renew()
}

func (s *Searcher) renew() error {
	if s.budget <= 0 {
		return ErrBudget
	}
	if err := s.ctx.Err(); err != nil {
		return err
	}
	granted := min(s.budget, stepsPerCheck)
	s.budget, s.allowance = s.budget-granted, granted-1
	return nil
}
