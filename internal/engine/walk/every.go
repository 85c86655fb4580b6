package walk

import (
	"cmp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
)

// An incoming edge is one that all( ) has to account for.
type incoming struct {
	far  graph.Node
	key  graph.Key  // from far
	near graph.Node // the node that is tested, or its wildcard
	status
}

// testEvery reports whether each edge into n is in force, and starts where the detour's path leads.
func (f *frame) testEvery(d *detour, n graph.Node) (bool, error) {
	for _, e := range f.edgesInto(d, n, d.keys) {
		if err := f.spend(); err != nil {
			return false, err
		}
		if !f.mode.opposite().accepts(e.present) {
			continue
		}
		if !f.mode.accepts(e.inForce) {
			return false, nil
		}
		if reached, err := f.prove(d.other, f.startOf(d, e, f.origin), f.mode); !reached {
			return false, err
		}
	}
	return true, nil
}

// startOf returns the node that the path within all( ) must reach from the origin, to account for an edge.
//
// A wildcard's edge is everyone's, so it is never the origin's own, even if the origin is named "type:*".
// That entity is then decided as an unknown one is, and listings and searches rely on this.
func (s *Searcher) startOf(d *detour, e incoming, origin graph.Node) graph.Node {
	if e.far == origin && !d.reversed && slices.Contains(d.wildcards, s.Name(origin)) {
		return s.standIn(s.Name(origin))
	}
	return e.far
}

// edgesInto returns the edges by which some of a detour's keys lead to n.
// A reversed label also leads there by the edges that start at the wildcard of n's type.
func (s *Searcher) edgesInto(d *detour, n graph.Node, keys []graph.Key) []incoming {
	edges := s.ownEdgesInto(n, keys)
	if !d.reversed {
		return edges
	}
	for _, name := range d.wildcards {
		if !strings.HasPrefix(s.Name(n), strings.TrimSuffix(name, schema.Any)) {
			continue
		}
		if wildcard, known := s.find(name); known && wildcard != n {
			edges = append(edges, s.ownEdgesInto(wildcard, keys)...)
		}
	}
	return edges
}

// ownEdgesInto returns one item for each node from which any of keys leads to n itself.
func (s *Searcher) ownEdgesInto(n graph.Node, keys []graph.Key) (edges []incoming) {
	for _, key := range keys {
		outward := key.Reverse()
		s.Footprint.DependOn(n, outward, graph.Addition)
		s.Footprint.DependOn(n, outward, graph.Removal)
		for _, run := range s.appendExtras(s.view.AppendRuns(nil, n, outward), n, outward) {
			s.charge(len(run))
			for _, half := range run {
				e := incoming{far: half.Far(), key: key, near: n, status: status{yes, yes}}
				if half.Limited() {
					e.status = s.judge(n, half)
				}
				edges = append(edges, e)
			}
		}
	}
	slices.SortFunc(edges, func(a, b incoming) int { return cmp.Compare(a.far, b.far) })
	merged := edges[:0]
	for _, e := range edges {
		if last := len(merged) - 1; last >= 0 && merged[last].far == e.far {
			if e.inForce > merged[last].inForce {
				merged[last].key = e.key
			}
			merged[last].add(e.status)
		} else {
			merged = append(merged, e)
		}
	}
	return merged
}
