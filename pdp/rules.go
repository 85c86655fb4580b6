package pdp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

func (c *compiler) objectPattern(field, text string) eval.Pattern {
	typ, id, _ := strings.Cut(text, ":")
	switch {
	case text == "":
		c.problems.Addf(field, `an object is needed: "*", "type:*" or one entity`)
	case id == schema.Any:
		c.problems.Add(field, c.Model.CheckType(typ))
		return eval.Pattern{Prefix: typ + ":"}
	case text != schema.Any:
		return eval.Pattern{Entity: c.entity(field, text)}
	}
	return eval.Pattern{}
}

func (c *compiler) compileRules() {
	var principals []string
	for _, p := range c.Principals {
		principals = append(principals, p.Name)
	}
	for i, spec := range c.spec.Rules {
		name := fmt.Sprintf("rules[%d]", i)
		field := "policy." + name
		r := &eval.Rule{Name: name, Principal: spec.Principal, Actions: spec.Actions, Effect: eval.Deny}
		r.Object = c.objectPattern(field+".object", spec.Object)
		if !slices.Contains(principals, spec.Principal) {
			c.problems.Addf(field+".principal", "unknown principal %q%s", spec.Principal, problem.Suggest(spec.Principal, principals))
		}
		if len(spec.Actions) == 0 {
			c.problems.Addf(field+".actions", `the rule needs actions: a list, or "*"`)
		}
		for j, action := range spec.Actions {
			if action != schema.Any {
				c.action(fmt.Sprintf("%s.actions[%d]", field, j), action)
			}
		}
		if oneOf(c, field+".effect", spec.Effect, "allow", "deny") == "allow" {
			r.Effect = eval.Permit
		}
		c.Rules = append(c.Rules, r)
	}
}
