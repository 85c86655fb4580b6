package route

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
)

// maxEntries bounds also, require, select and aliases, as each entry is a search within one decision.
const maxEntries = 32

type check struct{ object, action template }

// A checkEntry is the route's own check, or an entry of also.
type checkEntry struct {
	check
	repeat *repeat
}

type requirement struct {
	name, path string
	from, to   end
	repeat     *repeat
}

// An end of a requirement is one of the words that a policy's conditions take, or else an entity.
type end struct {
	word   string
	entity template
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
	c.addCheck(field, settings.Check{Object: spec.Object, Action: spec.Action}, settings.Repeat{Each: spec.Each})
	c.compileAnswering(field, spec)
	c.compileContext(field+".context", spec.Context)
	for i, also := range spec.Also {
		field := fmt.Sprintf("%s.also[%d]", field, i)
		if also.Object == "" || also.Action == "" {
			c.problems.Addf(field, "each entry of also needs an object and an action")
			continue
		}
		c.addCheck(field, also.Check, also.Repeat)
	}
	for i, required := range spec.Require {
		c.addRequirement(fmt.Sprintf("%s.require[%d]", field, i), required)
	}
}

func (c compiler) addCheck(field string, spec settings.Check, repeat settings.Repeat) {
	var entry checkEntry
	entry.repeat = c.compileEntry(field, repeat, func(c compiler) {
		entry.check = c.compileCheck(field, spec.Object, spec.Action)
	})
	c.checks = append(c.checks, entry)
}

func (c compiler) addRequirement(field string, spec settings.Requirement) {
	if strings.TrimSpace(spec.Path) == "" {
		c.problems.Addf(field, "each entry of require needs a path")
	}
	entry := requirement{name: field, path: spec.Path}
	entry.repeat = c.compileEntry(field, spec.Repeat, func(c compiler) {
		entry.from = c.compileEnd(field+".from", cmp.Or(spec.From, subjectWord))
		entry.to = c.compileEnd(field+".to", cmp.Or(spec.To, objectWord))
	})
	c.require = append(c.require, entry)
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
	if text == objectWord && c.scope.manyObjects {
		c.problems.Add(field, errManyObjects)
	}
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
