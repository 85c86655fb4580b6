package walk

import (
	"context"
	"errors"
	"sync"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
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
	// Params are the request's, for conditions.
	Params map[string]any

	ctx       context.Context
	view      *graph.View
	granted   int // the whole budget
	budget    int // steps left beyond those in allowance
	allowance int // steps left before the next look at the deadline

	unknown      map[string]graph.Node // entities that the view lacks
	standIns     map[string]graph.Node // the first of each wildcard's
	unknownNames []string              // of both kinds

	// Edges that exist for this searcher alone: a token's are assumed, and a caller's claimed.
	assumed, claimed  map[graph.Node][]graph.Half
	claimedTerms      map[link][]graph.Entry
	extras, seeClaims bool
	seeParams         bool

	now     int64 // in Unix microseconds, read once so that all edges are judged at one instant
	timed   bool  // whether now has been read
	clauses map[clauseKey]condition.Result
	doubts  []doubt // met since the question began

	goals   map[goal]answer
	open    []goal // under way, or failed on a guess about one that is
	restsOn int    // the first of them that the present search has guessed about

	passAll   bool // each test passes, at any depth
	outermost frame
}

var searchers = sync.Pool{New: func() any {
	s := &Searcher{
		unknown: map[string]graph.Node{}, standIns: map[string]graph.Node{},
		assumed: map[graph.Node][]graph.Half{}, claimed: map[graph.Node][]graph.Half{},
		claimedTerms: map[link][]graph.Entry{}, clauses: map[clauseKey]condition.Result{}, goals: map[goal]answer{},
	}
	s.outermost.Searcher = s
	return s
}}

// New returns a searcher. Release it afterwards.
func New(ctx context.Context, view *graph.View, budget int) *Searcher {
	s := searchers.Get().(*Searcher)
	s.ctx, s.view, s.Visited, s.Considered = ctx, view, 0, 0
	s.Refill(budget)
	s.Footprint.Reset()
	return s
}

// Refill starts a new budget.
func (s *Searcher) Refill(budget int) { s.granted, s.budget, s.allowance = budget, budget, 0 }

// Release gives the searcher's memory to a later one.
func (s *Searcher) Release() {
	cells := len(s.goals) + len(s.clauses)
	for f := &s.outermost; f != nil; f = f.inner {
		cells += len(f.seen.cells)
	}
	if cells > maxPooledCells {
		return
	}
	s.ctx, s.view, s.Params, s.unknownNames, s.timed = nil, nil, nil, s.unknownNames[:0], false
	if s.extras {
		s.extras = false
		clear(s.assumed)
		clear(s.claimed)
		clear(s.claimedTerms)
	}
	clear(s.unknown)
	clear(s.standIns)
	clear(s.clauses)
	s.forgetGoals()
	searchers.Put(s)
}

// Node returns the node of any entity. One that the view lacks gets a number of its own, above the view's.
func (s *Searcher) Node(entity string) graph.Node {
	n, found := s.find(entity)
	if !found {
		n = s.view.Nodes() + graph.Node(len(s.unknownNames))
		s.unknown[entity] = n
		s.unknownNames = append(s.unknownNames, entity)
	}
	return n
}

func (s *Searcher) find(entity string) (graph.Node, bool) {
	n, found := s.view.Node(entity)
	if !found {
		n, found = s.unknown[entity]
	}
	if !found {
		s.Footprint.DependOnUnknown(entity)
	}
	return n, found
}

// Name undoes Node.
func (s *Searcher) Name(n graph.Node) string {
	if n < s.view.Nodes() {
		return s.view.Name(n)
	}
	return s.unknownNames[n-s.view.Nodes()]
}

// Assume adds an edge for this searcher alone, before its first search.
func (s *Searcher) Assume(from string, key graph.Key, to string) {
	s.addExtra(s.assumed, link{s.Node(from), s.Node(to), key}, false)
}

// Claim is Assume for an edge that Reach must not see.
func (s *Searcher) Claim(from string, key graph.Key, to string, terms store.Terms) {
	l, limited := link{s.Node(from), s.Node(to), key}, terms != store.Terms{}
	s.addExtra(s.claimed, l, limited)
	if limited {
		s.claimedTerms[l] = append(s.claimedTerms[l], graph.Pack(graph.Copy{Terms: terms}))
	}
}

func (s *Searcher) addExtra(extras map[graph.Node][]graph.Half, l link, limited bool) {
	forward, backward := graph.NewHalf(l.key, l.to), graph.NewHalf(l.key.Reverse(), l.from)
	if limited {
		forward, backward = forward.AsLimited(), backward.AsLimited()
	}
	extras[l.from] = append(extras[l.from], forward)
	extras[l.to] = append(extras[l.to], backward)
	s.extras = true
}

func (s *Searcher) appendExtras(runs [][]graph.Half, n graph.Node, key graph.Key) [][]graph.Half {
	if s.extras {
		runs = appendUnder(runs, s.assumed[n], key)
	}
	if s.seeClaims {
		runs = appendUnder(runs, s.claimed[n], key)
	}
	return runs
}

func appendUnder(runs [][]graph.Half, halves []graph.Half, key graph.Key) [][]graph.Half {
	for i, half := range halves {
		if half.Key() == key {
			runs = append(runs, halves[i:i+1])
		}
	}
	return runs
}

// charge counts work that is already done. The next step fails if that spent the budget.
func (s *Searcher) charge(steps int) {
	s.allowance -= steps
	if s.allowance < 0 {
		s.budget, s.allowance = s.budget+s.allowance, 0
	}
}

func (s *Searcher) spend() error {
	s.allowance--
	if s.allowance >= 0 {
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
