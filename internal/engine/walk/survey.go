package walk

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/store"
)

// Survey answers Connects for every node at once. It returns those that p certainly joins
// to one, and those that it may or may not. Both lists are sorted.
func (s *Searcher) Survey(p *Program, direction Direction, from graph.Node) (sure, unsure []graph.Node, err error) {
	f := s.ask(true)
	sure, err = f.reachNamed(p, direction, certain, []graph.Node{from})
	if err != nil || len(s.doubts) == 0 {
		return sure, nil, err
	}
	unsure, err = f.reachNamed(p, direction, possible, []graph.Node{from})
	return sure, slices.DeleteFunc(unsure, func(n graph.Node) bool {
		_, found := slices.BinarySearch(sure, n)
		return found
	}), err
}

// TokenReason is why an edge from Suppose is in doubt.
const TokenReason = "the token"

// supposed is the condition of such an edge. No model can have one of this name.
const supposed = "(token)"

var supposedTerms = []graph.Entry{graph.Pack(graph.Copy{Terms: store.Terms{Condition: supposed}, Unknown: true})}

// Suppose adds edges that a token may or may not bring, before the first search.
func (s *Searcher) Suppose(from graph.Node, key graph.Key, to []graph.Node) {
	clause, _ := supposedTerms[0].Clause()
	s.clauses[clauseKey{clause, true}] = condition.Result{Unknown: TokenReason}
	for _, n := range to {
		l := link{from, n, key}
		s.addExtra(s.claimed, l, true)
		s.claimedTerms[l] = supposedTerms
	}
}

// Doubts returns why the last question could not be answered, without the edges that it met.
func (s *Searcher) Doubts() (reasons []string) {
	for _, d := range s.doubts {
		reasons = append(reasons, strings.TrimPrefix(d.reason, "condition "+supposed+": "))
	}
	return reasons
}

// Witness spells the edges with terms along the walk that is in doubt, after a search that could not tell.
func (s *Searcher) Witness() string {
	var text strings.Builder
	for _, h := range s.outermost.hops() {
		if h.key&detourKey != 0 {
			continue
		}
		for _, entries := range s.entries(h.from, graph.NewHalf(h.key, h.to)) {
			for i := range entries {
				fmt.Fprintf(&text, "%q %s %q %v\n", s.Name(h.from), s.view.Labels.Spell(h.key), s.Name(h.to), entries[i].Copy().Terms)
			}
		}
	}
	return text.String()
}

// Follows reports whether any walk of p, or within it, can follow a label.
func (p *Program) Follows(key graph.Key) bool { return p.follows(key, map[*Program]bool{}) }

func (p *Program) follows(key graph.Key, seen map[*Program]bool) bool {
	if p == nil || seen[p] {
		return false
	}
	seen[p] = true
	for _, moves := range p.moves[Forward] {
		if slices.ContainsFunc(moves, func(m move) bool { return m.key == key || m.key == key.Reverse() }) {
			return true
		}
	}
	return slices.ContainsFunc(p.detours, func(d detour) bool { return d.other.follows(key, seen) })
}
