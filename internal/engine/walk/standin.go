package walk

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
)

// A wildcard also covers the entities that nobody has named. A search takes a few nameless nodes, its
// stand-ins, for all of those. Without them, a result could depend on which unrelated entities are in memory.

// standInsPerType are as good as any number, as no operator speaks of more than three entities at once.
const standInsPerType = 3

// standIn returns the first of a wildcard's stand-ins, and adds them if they are new. Node never returns one.
func (s *Searcher) standIn(wildcard string) graph.Node {
	first, added := s.standIns[wildcard]
	if added {
		return first
	}
	first = s.view.Nodes() + graph.Node(len(s.unknownNames))
	s.standIns[wildcard] = first
	for i := range standInsPerType {
		s.unknownNames = append(s.unknownNames, fmt.Sprintf("%s(unknown %d)", strings.TrimSuffix(wildcard, schema.Any), i+1))
	}
	return first
}

func (s *Searcher) isStandIn(n graph.Node) bool {
	if n < s.view.Nodes() {
		return false
	}
	for _, first := range s.standIns {
		if first <= n && n < first+standInsPerType {
			return true
		}
	}
	return false
}

// reachNamed is reachAll for a caller, who has no use for stand-ins.
func (f *frame) reachNamed(p *Program, direction Direction, m mode, from []graph.Node) ([]graph.Node, error) {
	reached, err := f.reachAll(p, direction, m, from)
	return f.withoutStandIns(reached), err
}

func (s *Searcher) withoutStandIns(nodes []graph.Node) []graph.Node {
	if len(s.standIns) == 0 {
		return nodes
	}
	return slices.DeleteFunc(nodes, s.isStandIn)
}
