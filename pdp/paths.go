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
const maxNamedPaths = 1024

func (c *compiler) compileNamedPaths() {
	c.named = map[string]*pathcond.Expr{}
	if len(c.spec.Paths) > maxNamedPaths {
		c.problems.Addf("policy.paths", "there are %d named paths; the limit is %d", len(c.spec.Paths), maxNamedPaths)
		return
	}
	for _, name := range slices.Sorted(maps.Keys(c.spec.Paths)) {
		field := "policy.paths." + name
		c.problems.Add(field, schema.CheckName(name))
		if _, isLabel := c.model.Labels[name]; isLabel || schema.Reserved(name) {
			c.problems.Addf(field, "a path cannot be named %q: that is a label, or a word of the path language", name)
		}
		c.resolve(name, map[string]bool{})
	}
}

// resolve parses a named path, once, after those that it refers to.
func (c *compiler) resolve(name string, open map[string]bool) *pathcond.Expr {
	if e, done := c.named[name]; done {
		return e
	}
	open[name] = true
	c.named[name] = c.parse("policy.paths."+name, c.spec.Paths[name], open)
	delete(open, name)
	return c.named[name]
}

// parse returns nil if the path, or one that it refers to, has a fault.
// The named paths in open are those whose text led here.
func (c *compiler) parse(field, text string, open map[string]bool) *pathcond.Expr {
	e, err := pathcond.Parse(text)
	if err != nil {
		c.problems.Add(field, err)
		return nil
	}
	sound := true
	for leaf := range e.Leaves() {
		_, isNamed := c.spec.Paths[leaf.Text]
		if fault := c.checkLeaf(leaf, open); fault != "" {
			c.problems = append(c.problems, problem.Problem{Field: field, Offset: leaf.Column, Message: fault})
			sound = false
		} else if isNamed && (len(c.spec.Paths) > maxNamedPaths || c.resolve(leaf.Text, open) == nil) {
			sound = false
		}
	}
	if !sound {
		return nil
	}
	return e
}

func (c *compiler) checkLeaf(leaf *pathcond.Expr, open map[string]bool) (fault string) {
	_, isLabel := c.model.Labels[leaf.Text]
	_, isNamed := c.spec.Paths[leaf.Text]
	kind, argument, isHistory := schema.SplitHistoryLabel(leaf.Text)
	switch {
	case open[leaf.Text]:
		return fmt.Sprintf("path %q refers to itself; repeat a step with + or * instead", leaf.Text)
	case isHistory && c.derivedFault(leaf.Text) != "":
		return c.derivedFault(leaf.Text)
	case isLabel || isNamed || argument == schema.Any || schema.TakesAction(kind):
		return ""
	case leaf.Text == always:
		return `"always" is a whole condition, and cannot be part of a path`
	case !isHistory:
		known := slices.AppendSeq(c.model.LabelNames(), maps.Keys(c.spec.Paths))
		return fmt.Sprintf("unknown label or path %q%s", leaf.Text, problem.Suggest(leaf.Text, known))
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

// program compiles a path, and notes the history that it reads. It returns nil after a fault.
func (c *compiler) program(field, text string) *walk.Program {
	e := c.parse(field, text, map[string]bool{})
	if e == nil {
		return nil
	}
	automaton, err := pathcond.Compile(e, c.named)
	if err != nil {
		c.problems.Add(field, err)
		return nil
	}
	for _, moves := range automaton.Moves {
		for _, move := range moves {
			if kind, argument, isHistory := schema.SplitHistoryLabel(move.Label); isHistory {
				c.readLabels[move.Label] = true
				if argument != schema.Any && schema.TakesAction(kind) {
					c.actions[argument] = true
				}
			}
		}
	}
	program, err := walk.Bind(automaton, c.model, c.labels)
	c.problems.Add(field, err)
	return program
}
