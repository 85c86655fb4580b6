package explain

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxCompared entities are some tens of milliseconds of looking for the one that a misspelt name meant.
const maxCompared = 200_000

// An UnknownEntity is a request's subject or object that is in no relationship, and so may be misspelt.
type UnknownEntity struct {
	Entity     string `json:"entity"`
	Suggestion string `json:"suggestion,omitempty"`
}

func (v *explainer) unknownEntities() (all []UnknownEntity) {
	for _, entity := range slices.Compact([]string{v.Request.Subject, v.Request.Object}) {
		if !v.isNamed(entity) && !hasAnyEdge(v.View, entity) {
			all = append(all, UnknownEntity{Entity: entity, Suggestion: nearest(v.View, entity)})
		}
	}
	return all
}

// isNamed reports whether the policy or the request's own relationships name an entity.
func (v *explainer) isNamed(entity string) bool {
	named := v.Policy.Entities[entity] || entity == v.Policy.Anonymous.Subject
	for _, r := range v.Request.Relationships {
		named = named || r.From == entity || r.To == entity
	}
	for _, r := range v.Request.Contextual {
		named = named || r.From == entity || r.To == entity
	}
	return named
}

// hasAnyEdge counts expired edges too: their entity is no misspelling.
func hasAnyEdge(view *graph.View, entity string) bool {
	n, known := view.Node(entity)
	if !known {
		return false
	}
	for range view.EdgesFrom(n) {
		return true
	}
	for range view.EdgesTo(n) {
		return true
	}
	return false
}

// nearest returns a known entity of the same type that is spelt much the same, or "".
func nearest(view *graph.View, entity string) string {
	typ, id, _ := strings.Cut(entity, ":")
	if len(id) > schema.MaxNameBytes {
		return ""
	}
	prefix := typ + ":"
	var ids []string
	for n := graph.Node(0); n < view.Nodes() && len(ids) < maxCompared; n++ {
		other, sameType := strings.CutPrefix(view.Name(n), prefix)
		if sameType && other != id && view.HasEdges(n) {
			ids = append(ids, other)
		}
	}
	if found := problem.Nearest(id, ids); found != "" {
		return prefix + found
	}
	return ""
}
