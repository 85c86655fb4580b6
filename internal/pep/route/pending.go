package route

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/strictjson"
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
	var firstErr error
	bind := func(t template) template {
		bound, err := m.bind(t)
		firstErr = cmp.Or(firstErr, err)
		return bound
	}
	p := &Pending{Answering: m.Answering()}
	p.effects = p.Answering.effects.each(bind)
	if firstErr != nil {
		return nil, firstErr
	}
	if err := p.bindLaterChecks(m); err != nil {
		return nil, err
	}
	f := filler{model: p.model}
	p.Planned = f.effects(&p.effects)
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

// bind leaves only the variables whose values come from the backend.
func (vs *values) bind(t template) (template, error) {
	if len(t.variables) == 0 {
		return t, nil
	}
	bound := template{literals: []string{t.literals[0]}, filled: true}
	for i, v := range t.variables {
		if v.isLate() {
			bound.variables = append(bound.variables, v)
			bound.literals = append(bound.literals, t.literals[i+1])
			continue
		}
		text, err := vs.expand(template{literals: []string{"", t.literals[i+1]}, variables: t.variables[i : i+1]})
		if err != nil {
			return template{}, err
		}
		bound.literals[len(bound.literals)-1] += text
	}
	return bound, nil
}

// Effects fills in the values from an answer. body is the zero Document unless the route reads it.
func (p *Pending) Effects(answer *inbound.Answer, body inbound.Document) (settle.Effects, error) {
	f := filler{model: p.model, answer: answer, body: body}
	if body.Valid != nil {
		f.root = body.Root()
	}
	f.restrict(p.where, atAnswer)
	filled := f.effects(&p.effects)
	return filled, f.err
}

func idOf(entity string) string { return entity[strings.IndexByte(entity, ':')+1:] }

// A filler gives values to bound templates, and keeps the first fault.
// With neither an answer nor a body, it notes what is missing and checks the rest.
type filler struct {
	model  *schema.Model
	answer *inbound.Answer
	body   inbound.Document
	root   strictjson.Span

	missing []string
	err     error
}

func (f *filler) fail(err error) { f.err = cmp.Or(f.err, err) }

func (f *filler) waits(t template) bool {
	return f.answer == nil && f.body.Valid == nil && len(t.variables) > 0
}

func (f *filler) restrict(where []*restriction, at stage) {
	for _, w := range where {
		if w.stage() == at && !w.allowed.MatchString(f.value(w.variable)) {
			f.fail(fmt.Errorf("{%s} is missing, or not in the form that where requires", w.name))
		}
	}
}

// value returns "" for one that is missing, repeated, or neither text nor a number.
func (f *filler) value(v variable) string {
	switch {
	case v.source == fromGroup:
		return v.group.part(f.value(v.group.variable), v.segment)
	case v.source == fromResponseHeader:
		// A comma counts as a repeat, since proxies join repeats so.
		if value, count := f.answer.Header(v.key); count == 1 && !strings.Contains(value, ",") {
			return value
		}
	case f.body.Valid != nil:
		if found, single := f.body.Find(f.root, v.path); single {
			return f.body.Text(found)
		}
	}
	return ""
}

func (f *filler) text(t template) string {
	if t.absent() {
		return ""
	}
	text := t.literals[0]
	for i, v := range t.variables {
		if f.waits(t) {
			f.missing = append(f.missing, v.name)
			text += "{" + v.name + "}" + t.literals[i+1]
			continue
		}
		value := f.value(v)
		if value == "" {
			f.fail(fmt.Errorf("{%s} is missing or repeated, or is neither text nor a number", v.name))
		}
		text += value + t.literals[i+1]
	}
	return text
}

func (f *filler) entity(t template) string {
	entity := f.text(t)
	if t.absent() {
		return ""
	}
	f.fail(schema.CheckID(idOf(entity)))
	if t.filled && idOf(entity) == schema.Any {
		f.fail(errors.New("a value cannot make the id *, which may stand for every entity"))
	}
	return entity
}

func (f *filler) effects(e *effects) (filled settle.Effects) {
	for _, t := range e.forget {
		filled.Forget = append(filled.Forget, f.entity(t))
	}
	for i := range e.remove {
		filled.Remove = append(filled.Remove, f.removal(&e.remove[i]))
	}
	for i := range e.add {
		filled.Add = append(filled.Add, f.addition(&e.add[i]))
	}
	return filled
}

func (f *filler) pattern(e *edge) settle.Pattern {
	return settle.Pattern{From: f.entity(e.from), Label: f.text(e.label), To: f.entity(e.to)}
}

func (f *filler) removal(e *edge) settle.Pattern {
	p := f.pattern(e)
	_, known := f.model.Labels[p.Label]
	switch {
	case f.waits(e.label):
	case p.From != "" && p.To != "":
		f.fail(f.model.CheckEnds(p.From, p.Label, p.To))
	case !known:
		f.fail(fmt.Errorf("unknown label %.140q", p.Label))
	}
	return p
}

func (f *filler) addition(e *edge) settle.Added {
	a := settle.Added{Pattern: f.pattern(e), Lifetime: e.lifetime, Condition: e.condition}
	var err error
	if text := f.text(e.expires); text != "" && !f.waits(e.expires) {
		// An empty expiry means never, and no value may grant that.
		a.Expires, err = instant.Expiry(text)
		if err != nil || a.Expires.IsZero() {
			f.fail(errors.New("the expiry is not a time such as 2026-01-02T03:04:05Z, nor a date"))
		}
	}
	params := make(map[string]any, len(e.params))
	for name, t := range e.params {
		if text := f.text(t); !f.waits(t) {
			params[name] = text
		}
	}
	a.Params, err = condition.EncodeParams(params)
	f.fail(err)
	if !f.waits(e.label) {
		f.fail(f.model.CheckConditional(a.From, a.Label, a.To, a.Condition, a.Params))
	}
	return a
}
