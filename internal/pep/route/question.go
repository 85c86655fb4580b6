package route

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxEntries bounds also and require, as each entry is a search within one decision.
const maxEntries = 32

// A Question is what a route wants decided about one request.
type Question struct {
	Check
	Also    []Check
	Require []eval.Requirement
	Fresh   bool           // a permit has to wait for the sources
	Params  map[string]any // for conditions
}

// A Check is an action on an object.
type Check struct{ Object, Action string }

type check struct{ object, action template }

type requirement struct {
	name, path string
	from, to   end
}

// An end of a requirement is one of the words that a policy's conditions take, or else an entity.
type end struct {
	word   string
	entity template
}

const subjectWord, objectWord = "subject", "object"

// A compiler compiles the parts of one route.
type compiler struct {
	*route
	scope    scope
	model    *schema.Model
	problems *problem.List
}

func (c compiler) compileQuestion(field string, spec *settings.Route) {
	if spec.Object == "" || spec.Action == "" {
		c.problems.Addf(field, "the route needs an object and an action, or public: true")
		return
	}
	if len(spec.Also) > maxEntries || len(spec.Require) > maxEntries {
		c.problems.Addf(field, "also and require each take at most %d entries", maxEntries)
		return
	}
	c.check = c.compileCheck(field, spec.Object, spec.Action)
	c.compileAnswering(field, spec)
	c.compileContext(field+".context", spec.Context)
	for i, also := range spec.Also {
		if field := fmt.Sprintf("%s.also[%d]", field, i); also.Object == "" || also.Action == "" {
			c.problems.Addf(field, "each entry of also needs an object and an action")
		} else {
			c.also = append(c.also, c.compileCheck(field, also.Object, also.Action))
		}
	}
	for i, r := range spec.Require {
		field := fmt.Sprintf("%s.require[%d]", field, i)
		if strings.TrimSpace(r.Path) == "" {
			c.problems.Addf(field, "each entry of require needs a path")
		}
		c.require = append(c.require, requirement{
			name: field, path: r.Path, from: c.compileEnd(field+".from", cmp.Or(r.From, subjectWord)), to: c.compileEnd(field+".to", cmp.Or(r.To, objectWord)),
		})
	}
}

func (c compiler) compileCheck(field, object, action string) check {
	t, err := parseTemplate(action, c.scope)
	if err == nil {
		err = schema.CheckAction(t.sample())
	}
	c.problems.Add(field+".action", err)
	return check{object: c.compileEntity(field+".object", object), action: t}
}

func (c compiler) compileEnd(field, text string) end {
	if text == subjectWord || text == objectWord {
		return end{word: text}
	}
	return end{entity: c.compileEntity(field, text)}
}

// compileEntity insists on a type that is written out, so that no request can choose one.
func (c compiler) compileEntity(field, text string) template {
	t, err := parseTemplate(text, c.scope)
	if err == nil && !strings.Contains(t.literals[0], ":") {
		err = fmt.Errorf("%q must start with a type, written out, and a colon, as in file:{id}", text)
	} else if err == nil {
		err = c.model.CheckEntity(t.sample())
	}
	c.problems.Add(field, err)
	return t
}

// RequiredPaths returns the paths that the policy must compile for the routes' require and withdraw_on.
func RequiredPaths(specs []settings.Route) (paths []eval.Path) {
	for i, spec := range specs {
		paths = append(paths, withdrawablePaths(i, &spec)...)
		for j, r := range spec.Require {
			if strings.TrimSpace(r.Path) != "" {
				paths = append(paths, eval.Path{Field: fmt.Sprintf("routes[%d].require[%d].path", i, j), Text: r.Path})
			}
		}
	}
	return paths
}

func (vs *values) question(r *route) (q Question, err error) {
	q.Fresh = r.fresh
	if q.Check, err = vs.check(&r.check); err != nil {
		return Question{}, err
	}
	if q.Params, err = vs.params(r.params); err != nil {
		return Question{}, err
	}
	for i := range r.also {
		also, err := vs.check(&r.also[i])
		if err != nil {
			return Question{}, err
		}
		q.Also = append(q.Also, also)
	}
	for _, required := range r.require {
		from, fromErr := vs.end(required.from, q.Object)
		to, toErr := vs.end(required.to, q.Object)
		if err := cmp.Or(fromErr, toErr); err != nil {
			return Question{}, err
		}
		q.Require = append(q.Require, eval.Requirement{Name: required.name, Path: required.path, From: from, To: to})
	}
	return q, nil
}

func (vs *values) check(c *check) (filled Check, err error) {
	if filled.Object, err = vs.entity(c.object); err != nil {
		return Check{}, err
	}
	if filled.Action, err = vs.expand(c.action); err != nil {
		return Check{}, err
	}
	if len(c.action.variables) > 0 && schema.CheckAction(filled.Action) != nil {
		return Check{}, inbound.Refuse("the request does not spell an action")
	}
	return filled, nil
}

func (vs *values) end(e end, object string) (string, error) {
	switch e.word {
	case subjectWord:
		return vs.who.Subject, nil
	case objectWord:
		return object, nil
	}
	return vs.entity(e.entity)
}

func (vs *values) entity(t template) (string, error) {
	entity, err := vs.expand(t)
	if err != nil {
		return "", err
	}
	return entity, inbound.AsRefusal(schema.CheckID(entity[strings.IndexByte(entity, ':')+1:]))
}
