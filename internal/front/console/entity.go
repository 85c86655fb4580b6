package console

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/internal/schema"
)

const (
	// maxGroups is above the labels of any hand-written model. History can have a label for each of 100,000 actions.
	maxGroups = 200
	// sampleSize is the most of one group that a picture shows.
	sampleSize = 6
	pageSize   = 50
	// maxNamed bounds each list of a wall's standing. A class can have 100,000 members.
	maxNamed = 50
)

// A group is the edges of one entity that share a label and a direction.
type group struct {
	Label    string `json:"label"`
	Incoming bool   `json:"incoming"`
	History  bool   `json:"history,omitempty"`
	// Misfit marks stored relationships that the model does not admit.
	Misfit    bool `json:"misfit,omitempty"`
	Symmetric bool `json:"symmetric,omitempty"`
	// Count includes the edges that have expired but are still held.
	Count      int         `json:"count"`
	Neighbours []neighbour `json:"neighbours"`
}

type neighbour struct {
	Entity  string `json:"entity"`
	Expired bool   `json:"expired,omitempty"`
	Copies  []held `json:"copies"`
}

// held is a copy of an edge, without its parameters, which may be secrets.
type held struct {
	By        string    `json:"by"`
	Expires   time.Time `json:"expires,omitzero"`
	Condition string    `json:"condition,omitempty"`
	Unknown   bool      `json:"unknown,omitempty"`
}

// A neighbourhood reads the edges of one entity, at a cost that grows with what is shown and not with what it has.
type neighbourhood struct {
	view  *graph.View
	node  graph.Node
	known bool
}

// neighbourhoodOf takes an entity of any type, as edges outlive a type that the model drops.
func (s *Sidecar) neighbourhoodOf(entity string) (neighbourhood, error) {
	if _, _, err := schema.SplitEntity(entity); err != nil {
		return neighbourhood{}, badRequest("%v", err)
	}
	h := neighbourhood{view: s.Graph.System().Latest()}
	h.node, h.known = h.view.Node(entity)
	return h, nil
}

func (s *Sidecar) entity(q query) (any, error) {
	h, err := s.neighbourhoodOf(q.get("name"))
	if err != nil {
		return nil, err
	}
	groups, more := []group{}, false
	if h.known {
		for key := range h.view.Keys(h.node) {
			more = len(groups) == maxGroups
			if more {
				break
			}
			groups = append(groups, h.group(key, "", 0, sampleSize))
		}
	}
	slices.SortStableFunc(groups, func(a, b group) int {
		return cmp.Or(cmp.Compare(a.rank(), b.rank()), strings.Compare(a.Label, b.Label))
	})
	inModel := slices.Contains(h.view.Setup.Model.Types, schema.TypeOf(q.get("name")))
	return map[string]any{"groups": groups, "more_groups": more, "in_model": inModel}, nil
}

func (g group) rank() int {
	switch {
	case g.History:
		return 2
	case g.Misfit:
		return 1
	}
	return 0
}

// edges gives one page of a group. With text, it counts and lists only the neighbours whose names hold that.
func (s *Sidecar) edges(q query) (any, error) {
	h, err := s.neighbourhoodOf(q.get("name"))
	if err != nil {
		return nil, err
	}
	offset, err := strconv.Atoi(cmp.Or(q.get("offset"), "0"))
	if err != nil || offset < 0 {
		return nil, badRequest("offset must be a whole number")
	}
	key, labelKnown := h.view.Labels.Find(q.get("label"))
	if !labelKnown || !h.known {
		return group{Label: q.get("label"), Neighbours: []neighbour{}}, nil
	}
	if !key.IsHistory() {
		key = key.Fitting(q.get("misfit") == "")
	}
	if q.get("incoming") != "" {
		key = key.Reverse()
	}
	return h.group(key, strings.ToLower(q.get("text")), offset, pageSize), nil
}

func (h neighbourhood) group(key graph.Key, text string, offset, limit int) group {
	g := group{Label: h.view.Labels.Name(key), Incoming: key.Backward(), History: key.IsHistory(), Misfit: key.IsMisfit(), Neighbours: []neighbour{}}
	g.Symmetric = h.view.Setup.Model.Labels[g.Label].Symmetric
	for _, run := range h.view.AppendRuns(nil, h.node, key) {
		if text != "" {
			run = slices.DeleteFunc(slices.Clone(run), func(half graph.Half) bool { return !strings.Contains(strings.ToLower(h.view.Name(half.Far())), text) })
		}
		for i := max(0, offset-g.Count); i < len(run) && len(g.Neighbours) < limit; i++ {
			g.Neighbours = append(g.Neighbours, h.neighbour(run[i]))
		}
		g.Count += len(run)
	}
	return g
}

func (h neighbourhood) neighbour(half graph.Half) neighbour {
	n, now := neighbour{Entity: h.view.Name(half.Far()), Expired: true}, h.view.Clock.Now()
	for _, c := range h.view.AppendCopies(nil, graph.EdgeOf(h.node, half)) {
		n.Expired = n.Expired && c.Expired(now)
		n.Copies = append(n.Copies, held{h.view.HolderName(c.Holder).String(), c.Expires, c.Condition, c.Unknown})
	}
	return n
}

// some is the start of a list, and the length of all of it.
type some struct {
	Names []string `json:"names"`
	Count int      `json:"count"`
}

func someOf(names []string) some { return some{names[:min(len(names), maxNamed)], len(names)} }

func (s *Sidecar) walls(q query) (any, error) {
	standings, err := explain.Standings(q.Context(), s.Graph.System(), q.get("name"))
	walls := []map[string]any{}
	for _, w := range standings {
		walls = append(walls, map[string]any{
			"wall": w.Wall, "owners": someOf(w.Owners), "classes": someOf(w.Classes), "interests": someOf(w.Interests), "barred": someOf(w.Barred),
		})
	}
	return map[string]any{"walls": walls}, err
}
