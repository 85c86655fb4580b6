package route

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settle"
)

// Pending holds a route's effects and filter with one request's values in them. Only the backend's are still to come.
type Pending struct {
	*Answering
	effects effects
	laterChecks

	// Planned are the effects so far, for an operator to read. Each value in Missing stands in them by its name, in braces.
	Planned settle.Effects
	Missing []string
	// AddsTo lists the entities that the effects add relationships to, as far as the request names them.
	AddsTo []string
}

// Answering returns what the route says about the answer.
func (m *Match) Answering() *Answering { return &m.route.answering }

// Prepare follows Resolve. It checks every value that the request gives, so that none can spoil the write later.
func (m *Match) Prepare(q *Question) (*Pending, error) {
	m.object = q.Object
	bound, err := m.bindEffects(&m.route.answering.effects)
	if err != nil {
		return nil, err
	}
	p := &Pending{Answering: m.Answering(), effects: bound}
	if err := p.bindLaterChecks(m); err != nil {
		return nil, err
	}
	f := filler{Answering: p.Answering}
	p.Planned = f.fill(&p.effects)
	p.Missing = sortedSet(f.missing)
	p.AddsTo = p.effects.knownEnds()
	if f.err != nil {
		// What follows a semicolon describes the model, which is not for a client to learn.
		fault, _, _ := strings.Cut(f.err.Error(), "; ")
		return nil, inbound.Refuse("%s", fault)
	}
	return p, nil
}

// knownEnds returns the ends of the bound effects' additions that wait for nothing from the answer.
// It goes by the templates, since an entity's id may look like the name of a variable.
func (e *effects) knownEnds() []string {
	var entities []string
	for _, added := range e.add {
		for _, end := range [...]template{added.from, added.to} {
			if len(end.variables) == 0 {
				entities = append(entities, end.literals[0])
			}
		}
	}
	return sortedSet(entities)
}

func sortedSet(texts []string) []string {
	slices.Sort(texts)
	return slices.Compact(texts)
}

// bindEffects puts the request's values into the effects, with an edge for each time that an entry applies.
func (vs *values) bindEffects(e *effects) (bound effects, err error) {
	for _, t := range e.forget {
		entity, err := vs.bind(t)
		if err != nil {
			return effects{}, err
		}
		bound.forget = append(bound.forget, entity)
	}
	bound.remove, err = vs.bindEdges(e.remove)
	if err != nil {
		return effects{}, err
	}
	bound.add, err = vs.bindEdges(e.add)
	return bound, err
}

func (vs *values) bindEdges(entries []edge) ([]edge, error) {
	var edges []edge
	for _, entry := range entries {
		err := vs.forEach(entry.repeat, func() error {
			if len(edges) == maxExpanded {
				return tooMany("effects")
			}
			bound, err := entry.withTemplates(vs.bind)
			edges = append(edges, bound)
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return edges, nil
}

// Effects fills in the values from an answer. body is the zero Document unless the route reads it.
func (p *Pending) Effects(answer *inbound.Answer, body inbound.Document) (settle.Effects, error) {
	f := filler{Answering: p.Answering, answer: answer, body: body}
	f.restrict(p.where, atAnswer)
	filled := f.fill(&p.effects)
	return filled, f.err
}
