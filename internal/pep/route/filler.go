package route

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// A filler gives values to bound templates, and keeps the first fault.
// With neither an answer nor a body, it notes what is missing and checks the rest.
type filler struct {
	*Answering
	answer *inbound.Answer
	body   inbound.Document
	// item is an element of the list at the path list.
	item strictjson.Span
	list []string
	// known has the values of response.body, so that a list's elements do not each search for them.
	known map[string]string

	missing []string
	err     error
}

func (f *filler) fail(err error) { f.err = cmp.Or(f.err, err) }

func (f *filler) isEarly() bool { return f.answer == nil && f.body.Valid == nil }

func (f *filler) waits(t template) bool { return f.isEarly() && len(t.variables) > 0 }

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
	case f.body.Valid == nil:
	case v.source == fromItem:
		return f.textAt(f.item, f.list, v)
	default:
		if f.known == nil {
			f.known = map[string]string{}
		}
		if _, known := f.known[v.key]; !known {
			f.known[v.key] = f.textAt(f.body.Root(), nil, v)
		}
		return f.known[v.key]
	}
	return ""
}

func (f *filler) textAt(in strictjson.Span, list []string, v variable) string {
	if found, single := f.body.Find(in, v.path); single {
		return f.body.Text(found)
	}
	if _, kind, err := locate(f.body.Valid, in, &v); err != nil || kind != isAbsent {
		return ""
	}
	unset := defaultAt(f.Protocol, absentAt(protocol.InAnswer, f.body.Valid, in, list, &v), false)
	if !unset.canBeID() {
		return ""
	}
	return unset.text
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

func (f *filler) fill(e *effects) (filled settle.Effects) {
	for _, t := range e.forget {
		filled.Forget = append(filled.Forget, f.entity(t))
	}
	for i := range e.remove {
		f.forEach(e.remove[i].repeat, func() { filled.Remove = append(filled.Remove, f.removal(&e.remove[i])) })
	}
	for i := range e.add {
		f.forEach(e.add[i].repeat, func() { filled.Add = append(filled.Add, f.addition(&e.add[i])) })
	}
	if max(len(filled.Remove), len(filled.Add)) > maxExpanded {
		f.fail(fmt.Errorf("the answer's lists come to more than %d effects", maxExpanded))
	}
	return filled
}

// forEach calls do for each element, if an entry's list is one of the answer. Otherwise it calls it once.
func (f *filler) forEach(entry *repeat, do func()) {
	if !entry.waitsForAnswer() {
		do()
		return
	}
	if f.isEarly() {
		f.missing = append(f.missing, entry.list.name)
		do()
		return
	}
	for _, element := range f.elements(entry) {
		f.item, f.list = element.span, entry.list.path
		if !f.skips(entry) {
			f.restrict(entry.where, atItem)
			do()
		}
	}
}

// elements takes an empty list for what it says. A missing one may have another name, unless if_given expects it.
func (f *filler) elements(entry *repeat) []element {
	elements, present, err := arrayAt(f.body.Valid, entry.list)
	mayBeMissing := entry.canSkip() || f.Protocol.Traits().OmitsEmptyLists
	if err != nil || !present && !mayBeMissing {
		f.fail(fmt.Errorf("%s is missing or repeated, or is not an array of at most %d elements", entry.list.name, maxElements))
	}
	return elements
}

func (f *filler) skips(entry *repeat) bool {
	v := entry.ifGiven
	if v == nil || v == &anyElement || v.source != fromItem {
		return false // a value of the request has had its say
	}
	_, kind, err := locate(f.body.Valid, f.item, v)
	if err != nil {
		f.fail(fmt.Errorf("{%s} is repeated", v.name))
	}
	unset := defaultAt(f.Protocol, absentAt(protocol.InAnswer, f.body.Valid, f.item, f.list, v), true)
	return kind == isNull || kind == isAbsent && !unset.isGiven()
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
