package route

import (
	"bytes"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/strictjson"
)

const (
	// maxElements is as many as services commonly take in one batch.
	maxElements = 1000
	// maxExpanded bounds what all the lists of one request come to, in checks, requirements or effects.
	// A commit keeps all others waiting while it goes through them.
	maxExpanded = 4000
)

// A repeat is the each and the if_given of an entry. It is nil for an entry that has neither, and so applies once.
type repeat struct {
	list    *variable // nil without each
	ifGiven *variable // nil without if_given
	// where has the restrictions on the list's elements.
	where []*restriction
}

func (r *repeat) canSkip() bool { return r != nil && r.ifGiven != nil }

func (r *repeat) hasList() bool { return r != nil && r.list != nil }

// waitsForAnswer reports whether the list is one of the answer.
func (r *repeat) waitsForAnswer() bool { return r.hasList() && r.list.isLate() }

// An element is one of a list in the request.
type element struct {
	form elementForm
	text string
	span strictjson.Span
}

type elementForm uint8

const (
	noElement   elementForm = iota
	textElement             // of a query or a form
	jsonElement
)

// within returns the scope of an entry.
func (s scope) within(entry *repeat) scope {
	s.entry = entry
	if entry.hasList() {
		s.stages |= atItem
	}
	return s
}

// compileEntry has compile do the rest of an entry, in the scope that its each and if_given make.
func (c compiler) compileEntry(field string, spec settings.Repeat, compile func(compiler)) *repeat {
	if spec == (settings.Repeat{}) {
		compile(c)
		return nil
	}
	entry, before := &repeat{}, len(*c.problems)
	c.repeats = append(c.repeats, entry)
	if spec.Each != "" {
		entry.list = c.compileList(field+".each", spec.Each)
	}
	c.scope = c.scope.within(entry)
	switch spec.IfGiven {
	case "":
	case spec.Each:
		entry.ifGiven = c.compileIfGiven(field+".if_given", "") // it is the list that may be missing
	default:
		entry.ifGiven = c.compileIfGiven(field+".if_given", spec.IfGiven)
	}
	compile(c)
	if entry.list != nil && len(*c.problems) == before {
		c.checkItems(field+".each", entry)
	}
	return entry
}

// compileList never returns nil.
func (c compiler) compileList(field, name string) *variable {
	s := c.scope.reading(toList)
	list, err := s.resolve(name)
	if err != nil && name == "body" {
		list, err = variable{name: name, source: fromBody}, nil
	}
	switch {
	case err != nil || !list.isFrom(fromBody, fromQuery, fromForm, fromResponseBody):
		c.problems.Addf(field, "%q is not a list: write body.KEY, query.KEY or form.KEY, with no braces; "+
			"in add and remove, response.body.KEY too", name)
	case list.aliases != nil:
		c.problems.Addf(field, "a list cannot have aliases; close the route with accept, so that it has only one place")
	}
	list.noTwins = true
	s.note(list)
	return &list
}

// ifGivenSources are those in which a client can leave a value out.
var ifGivenSources = []source{fromQuery, fromHeader, fromBody, fromForm, fromItem}

func (c compiler) compileIfGiven(field, name string) *variable {
	if !c.accept.query.closed || !c.accept.body.closed {
		c.problems.Addf(field, "if_given needs accept to close both the query and the body, "+
			"or the service might find the value where the route does not look")
	}
	if name == "" {
		return &anyElement
	}
	v, err := c.scope.variable(name)
	if err == nil && !v.isFrom(ifGivenSources...) {
		c.problems.Addf(field, "if_given names a value of the query, the headers or the body, or one of item; {%s} is none of those", name)
	}
	c.problems.Add(field, err)
	v.noTwins = true
	return &v
}

// anyElement is the if_given of an entry that only an empty or missing list skips.
var anyElement = variable{name: itemWord, source: fromItem}

// checkItems refuses a list whose elements would be accepted, and never looked at.
func (c compiler) checkItems(field string, entry *repeat) {
	isItem := func(r read) bool { return r.entry == entry && r.source == fromItem }
	hasKeys := func(r read) bool { return isItem(r) && len(r.path) > 0 }
	switch {
	case !slices.ContainsFunc(*c.scope.reads, isItem):
		c.problems.Addf(field, "nothing here uses {item}, so the elements of %s would go unchecked", entry.list.name)
	case entry.list.isFrom(fromQuery, fromForm) && slices.ContainsFunc(*c.scope.reads, hasKeys):
		c.problems.Addf(field, "the elements of %s are text, so write {item} with no key", entry.list.name)
	}
}

// forEach calls do as often as an entry applies to the request. A list of the answer is left for later, and counts as once.
func (vs *values) forEach(entry *repeat, do func() error) error {
	switch {
	case entry == nil:
		return do()
	case entry.list == nil || entry.waitsForAnswer():
		return vs.unlessSkipped(entry, do)
	}
	elements, err := vs.elements(entry.list)
	if err != nil {
		return err
	}
	if len(elements) == 0 && !entry.canSkip() {
		return inbound.Refuse("%s must list at least one element", entry.list.name)
	}
	vs.list, vs.listLength = entry.list, len(elements)
	for _, vs.item = range elements {
		if err = vs.unlessSkipped(entry, do); err != nil {
			break
		}
	}
	vs.item, vs.list, vs.listLength = element{}, nil, 0
	return err
}

func (vs *values) unlessSkipped(entry *repeat, do func() error) error {
	if v := entry.ifGiven; v != nil && v != &anyElement && vs.has(v) {
		given, err := vs.isGiven(*v)
		if err != nil || !given {
			return err
		}
	}
	if err := vs.restrict(entry.where); err != nil {
		return err
	}
	return do()
}

// isGiven refuses a value that is there, but that the service might take for something other than an id.
func (vs *values) isGiven(v variable) (bool, error) {
	v.noTwins, v.asSent = true, true
	found, err := vs.lookUp(&v)
	if err == nil && found.isGiven() && !found.canBeID() {
		err = notAnID(&v)
	}
	return found.isGiven(), err
}

func (vs *values) fromItem(v *variable) (value, error) {
	if vs.item.form == textElement {
		return textIf(len(v.path) == 0, vs.item.text), nil
	}
	found, err := vs.fromJSON(vs.item.span, vs.list.path, v)
	if found.kind == isBoolean {
		found = value{kind: isUnusable} // Python takes true for the id 1
	}
	return found, err
}

// elements returns none for a list that is absent or null.
func (vs *values) elements(list *variable) ([]element, error) {
	if list.source == fromBody {
		return vs.jsonElements(list)
	}
	pairs, err := vs.request.Query(vs.target)
	if list.source == fromForm {
		pairs, err = vs.readForm()
		if err == nil {
			err = vs.target.CheckLacks(list.key)
		}
	}
	if err != nil {
		return nil, err
	}
	texts, err := pairs.All(list.key, maxElements)
	elements := make([]element, len(texts))
	for i, text := range texts {
		if strings.Contains(text, ",") {
			return nil, inbound.Refuse("an element of %s holds a comma, at which some services would split it", list.name)
		}
		elements[i] = element{form: textElement, text: text}
	}
	return elements, err
}

func (vs *values) jsonElements(list *variable) ([]element, error) {
	if err := vs.readJSON(); err != nil || vs.body == nil {
		return nil, err
	}
	elements, _, err := arrayAt(vs.body, list)
	return elements, err
}

// arrayAt takes an array that is null for one that is not present.
func arrayAt(document strictjson.Valid, list *variable) (elements []element, present bool, err error) {
	array, kind, err := locate(document, document.Root(), list)
	switch {
	case err != nil || kind == isAbsent || kind == isNull:
		return nil, false, err
	case kind != isArray:
		return nil, false, inbound.Refuse("%s must be an array", list.name)
	}
	commas := bytes.Count(document[array.Start:array.End], []byte(","))
	elements = make([]element, 0, min(commas+1, maxElements))
	for span := range document.Elements(array) {
		if len(elements) == maxElements {
			return nil, false, inbound.Refuse("%s has more than %d elements", list.name, maxElements)
		}
		elements = append(elements, element{form: jsonElement, span: span})
	}
	return elements, true, nil
}

func tooMany(what string) error {
	return inbound.Refuse("the request's lists come to more than %d %s", maxExpanded, what)
}
