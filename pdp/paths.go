package pdp

import (
	"fmt"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxNamedPaths also bounds how deep they can refer to one another.
const maxNamedPaths = 8192

// A pathCompiler is the part of a compiler that all of a policy's paths share.
type pathCompiler struct {
	library *pathcond.Library // nil if a named path has a fault
	binder  walk.Binder
	noted   map[*pathcond.Automaton]bool // those whose history has been noted
}

func (c *compiler) compileNamedPaths() {
	if len(c.spec.Paths) > maxNamedPaths {
		c.problems.Addf("policy.paths", "there are %d named paths; the limit is %d", len(c.spec.Paths), maxNamedPaths)
		return
	}
	named, before := map[string]*pathcond.Expr{}, len(c.problems)
	for _, name := range slices.Sorted(maps.Keys(c.spec.Paths)) {
		field := "policy.paths." + name
		c.problems.Add(field, schema.CheckName(name))
		if _, isLabel := c.Model.Labels[name]; isLabel || schema.Reserved(name) {
			c.problems.Addf(field, "a path cannot be named %q: that is a label, or a word of the path language", name)
		} else if e := c.parse(field, c.spec.Paths[name]); e != nil {
			named[name] = e
		}
	}
	library, faults := pathcond.NewLibrary(c.Model, named)
	for _, fault := range faults {
		fault.Field = "policy.paths." + fault.Field
		c.problems = append(c.problems, fault)
	}
	if len(c.problems) == before {
		c.paths = pathCompiler{library, walk.Binder{Model: c.Model, Labels: c.labels}, map[*pathcond.Automaton]bool{}}
	}
}

// parse returns nil if the path has a fault.
func (c *compiler) parse(field, text string) *pathcond.Expr {
	e, err := pathcond.Parse(text)
	if err != nil {
		c.problems.Add(field, err)
		return nil
	}
	before := len(c.problems)
	for leaf := range e.Leaves() {
		if fault := c.checkLeaf(leaf); fault != "" {
			c.problems = append(c.problems, problem.Problem{Field: field, Offset: leaf.Column, Message: fault})
		}
	}
	if len(c.problems) > before {
		return nil
	}
	return e
}

func (c *compiler) checkLeaf(leaf *pathcond.Expr) (fault string) {
	_, isLabel := c.Model.Labels[leaf.Text]
	_, isNamed := c.spec.Paths[leaf.Text]
	kind, argument, isHistory := schema.SplitHistoryLabel(leaf.Text)
	switch {
	case isHistory && c.derivedFault(leaf.Text) != "":
		return c.derivedFault(leaf.Text)
	case isLabel || isNamed || argument == schema.Any || schema.TakesAction(kind):
		return ""
	case leaf.Text == always:
		return `"always" is a whole condition, and cannot be part of a path`
	case !isHistory:
		known := slices.AppendSeq(c.Model.LabelNames(), maps.Keys(c.spec.Paths))
		return fmt.Sprintf("unknown label or path %q%s", leaf.Text, c.suggestLeaf(leaf.Text, known))
	}
	var walls []string
	for _, w := range c.spec.ChineseWalls {
		walls = append(walls, w.Name)
	}
	if !slices.Contains(walls, argument) {
		return fmt.Sprintf("no wall in chinese_walls is named %q%s", argument, problem.Suggest(argument, walls))
	}
	return ""
}

func (c *compiler) suggestLeaf(text string, known []string) string {
	// Each suggestion looks at every name, and nobody reads thousands of them.
	const maxSuggestions = 100
	if len(c.problems) > maxSuggestions {
		return ""
	}
	for i := range text {
		if text[i] == '-' && slices.Contains(known, text[:i]) && (i == len(text)-1 || slices.Contains(known, text[i+1:])) {
			return `; to subtract, put a space before "-"`
		}
	}
	return problem.Suggest(text, known)
}

// program compiles a path, and notes the history that it reads. It returns nil after a fault.
func (c *compiler) program(field, text string) *walk.Program {
	e := c.parse(field, text)
	if e == nil || c.paths.library == nil {
		return nil
	}
	automaton, err := c.paths.library.Compile(e)
	if err != nil {
		c.problems.Add(field, err)
		return nil
	}
	for move := range automaton.AllMoves(c.paths.noted) {
		if kind, argument, isHistory := schema.SplitHistoryLabel(move.Label); isHistory {
			c.readLabels[move.Label] = true
			if argument != schema.Any && schema.TakesAction(kind) {
				c.actions[argument] = true
			}
		}
	}
	program, err := c.paths.binder.Bind(automaton)
	c.problems.Add(field, err)
	return program
}
