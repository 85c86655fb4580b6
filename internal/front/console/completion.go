package console

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
)

const (
	maxSuggestions = 12
	// maxScanned bounds what one keystroke costs, as names have no sorted index. A name typed in full is always found.
	maxScanned = 2_000_000
)

func (s *Sidecar) completion(q query) (any, error) {
	names, partial := complete(s.Graph.System().Latest(), q.get("text"), maxScanned)
	return map[string]any{"entities": names, "partial": partial}, nil
}

// complete suggests entities: the one typed, then those whose name or id starts so in any case,
// then those that hold the text. It looks at the first limit, and is partial if that may have hidden some.
func complete(view *graph.View, text string, limit graph.Node) (names []string, partial bool) {
	var starting, holding []string
	names = []string{}
	if n, known := view.Node(text); known && view.HasEdges(n) {
		names = append(names, text)
	}
	starts := func(name string) bool { return len(name) >= len(text) && strings.EqualFold(name[:len(text)], text) }
	for n := graph.Node(0); n < min(view.Nodes(), limit) && len(starting) < maxSuggestions; n++ {
		name := view.Name(n)
		switch id := name[strings.IndexByte(name, ':')+1:]; {
		case name == text:
		case starts(name) || starts(id):
			if view.HasEdges(n) {
				starting = append(starting, name)
			}
		case len(holding) < maxSuggestions && strings.Contains(id, text) && view.HasEdges(n):
			holding = append(holding, name)
		}
	}
	slices.Sort(starting)
	slices.Sort(holding)
	names = append(append(names, starting...), holding...)
	return names[:min(len(names), maxSuggestions)], view.Nodes() > limit && len(starting) < maxSuggestions
}
