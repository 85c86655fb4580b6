package route

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/instant"
)

// maxEffects bounds each list in on_success, as all of them go into every note.
const maxEffects = 32

type effects struct {
	forget      []template
	remove, add []edge
}

// An edge is split into its parts when it is compiled, so no value can add a part.
type edge struct {
	from, label, to template // an end that matches any entity is absent

	expires   template
	lifetime  time.Duration
	condition string
	params    map[string]template

	repeat *repeat
}

// withTemplates returns a copy in which change has replaced every template. It keeps the first error.
func (e edge) withTemplates(change func(template) (template, error)) (edge, error) {
	var firstErr error
	changed := func(t template) template {
		t, err := change(t)
		firstErr = cmp.Or(firstErr, err)
		return t
	}
	e.from = changed(e.from)
	e.label = changed(e.label)
	e.to = changed(e.to)
	e.expires = changed(e.expires)
	e.params = maps.Clone(e.params)
	for name, t := range e.params {
		e.params[name] = changed(t)
	}
	return e, firstErr
}

func (c compiler) compileEffects(field string, route *settings.Route) {
	spec, a := route.OnSuccess, &c.answering
	if max(len(spec.Forget), len(spec.Remove), len(spec.Add)) > maxEffects {
		c.problems.Addf(field, "forget, remove and add each take at most %d entries", maxEffects)
		return
	}
	c.scope = c.scope.with(atPermit | atAnswer)
	if route.Answer != 0 {
		c.scope = c.scope.with(atPermit)
	}
	readBefore := len(*c.scope.reads)
	for i, text := range spec.Forget {
		a.effects.forget = append(a.effects.forget, c.compileEffectEnd(fmt.Sprintf("%s.forget[%d]", field, i), text))
	}
	for i, removed := range spec.Remove {
		asAdded := settings.AddedEdge{Edge: removed.Edge, Repeat: removed.Repeat}
		a.effects.remove = append(a.effects.remove, c.compileEdgeEntry(fmt.Sprintf("%s.remove[%d]", field, i), asAdded, true))
	}
	for i, added := range spec.Add {
		a.effects.add = append(a.effects.add, c.compileEdgeEntry(fmt.Sprintf("%s.add[%d]", field, i), added, false))
	}
	a.UsesSubject = (*c.scope.reads)[readBefore:].anyFrom(fromSubject)
	a.ReadsBody = c.scope.reads.anyFrom(fromResponseBody) // where may read it too
}

func (c compiler) compileEdgeEntry(field string, spec settings.AddedEdge, removal bool) edge {
	var e edge
	repeat := c.compileEntry(field, spec.Repeat, func(c compiler) { e = c.compileEdge(field, spec, removal) })
	e.repeat = repeat
	return e
}

func (c compiler) compileEffectEnd(field, text string) template {
	switch text {
	case schema.Any:
		c.problems.Addf(field, "a bare * stands for any entity only as an end in remove")
	case "{" + subjectWord + "}", "{" + objectWord + "}":
		return c.compileText(field, text)
	}
	return c.compileEntity(field, text)
}

func (c compiler) compileEdge(field string, spec settings.AddedEdge, removal bool) (e edge) {
	words, before := strings.Fields(spec.Edge), len(*c.problems)
	if len(words) != 3 {
		c.problems.Addf(field, `%q is not three words, FROM LABEL TO, as in "{subject} owns doc:{response.body.id}"`, spec.Edge)
		return edge{}
	}
	for i, end := range map[int]*template{0: &e.from, 2: &e.to} {
		if words[i] != schema.Any || !removal {
			*end = c.compileEffectEnd(field, words[i])
		}
	}
	if removal && e.from.absent() && e.to.absent() {
		c.problems.Addf(field, "only one end can be *, or each request would remove every %s relationship", words[1])
	}
	e.label = c.compileText(field, words[1])
	for _, v := range e.label.variables {
		if !c.restricted(v) {
			c.problems.Addf(field, "the label comes from {%s}, so where must list the labels that it may be, or a client could choose any", v.name)
		}
	}
	c.compileTerms(field, spec, &e)
	if len(*c.problems) == before && len(e.label.variables) == 0 {
		c.problems.Add(field, c.checkFit(&e, removal))
	}
	return e
}

func (c compiler) compileText(field, text string) template {
	t, err := parseTemplate(text, c.scope)
	c.problems.Add(field, err)
	return t
}

func (c compiler) compileTerms(field string, spec settings.AddedEdge, e *edge) {
	e.lifetime, e.condition = spec.ExpiresIn, spec.Condition
	if spec.ExpiresIn < 0 || spec.ExpiresIn > 0 && spec.Expires != "" {
		c.problems.Addf(field+".expires_in", "expires_in is a positive duration, and takes the place of expires")
	}
	if spec.Expires != "" {
		e.expires = c.compileText(field+".expires", spec.Expires)
		if !strings.Contains(spec.Expires, "{") {
			_, err := instant.Parse(spec.Expires)
			c.problems.Add(field+".expires", err)
		}
	}
	known := c.model.Conditions[spec.Condition]
	if spec.Condition == "" && len(spec.Params) > 0 {
		c.problems.Addf(field+".params", "params need a condition")
	}
	e.params = map[string]template{}
	for _, name := range slices.Sorted(maps.Keys(spec.Params)) {
		field, text := field+".params."+name, spec.Params[name]
		e.params[name] = c.compileText(field, text)
		switch {
		case known == nil:
		case !slices.Contains(known.Params(), name):
			c.problems.Addf(field, "condition %q has no parameter %q; it has %s", spec.Condition, name, strings.Join(known.Params(), ", "))
		case !strings.Contains(text, "{"):
			encoded, err := condition.EncodeParams(map[string]any{name: text})
			c.problems.Add(field, cmp.Or(err, known.CheckParams(encoded)))
		}
	}
}

// checkFit reports why no request could make the edge fit the model.
func (c compiler) checkFit(e *edge, removal bool) error {
	label, first := e.label.literals[0], error(nil)
	for _, from := range c.samples(e.from, label) {
		for _, to := range c.samples(e.to, label) {
			err := c.model.CheckConditional(from, label, to, e.condition, "")
			if removal {
				err = c.model.CheckEnds(from, label, to)
			}
			if err == nil {
				return nil
			}
			first = cmp.Or(first, err)
		}
	}
	return cmp.Or(first, errors.New("the edge cannot fit the model"))
}

// samples returns an entity for each form that an end could take under a label.
func (c compiler) samples(t template, label string) []string {
	v, isWhole := t.whole()
	if isWhole && v.source == fromObject {
		return []string{c.checks[0].object.sample()}
	} else if !isWhole && !t.absent() {
		return []string{t.sample()}
	}
	var all []string
	for _, pair := range c.model.Labels[label].Pairs {
		all = append(all, pair.From+":x", pair.To+":x")
		if t.absent() && pair.Wildcard {
			all = append(all, pair.From+":"+schema.Any)
		}
	}
	return append(all, c.model.Types[0]+":x") // for an unknown label
}
