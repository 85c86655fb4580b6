package pdp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

type rule struct {
	name      string // as in Decision.DecidedBy
	principal string
	object    objectPattern
	actions   []string
	effect    Outcome
}

// An objectPattern is one entity, or all that start with prefix: "type:", or "" for all.
type objectPattern struct{ entity, prefix string }

func (p objectPattern) fits(object string) bool {
	if p.entity != "" {
		return p.entity == object
	}
	return strings.HasPrefix(object, p.prefix)
}

func (p objectPattern) String() string {
	if p.entity != "" {
		return p.entity
	}
	return p.prefix + schema.Any
}

func (c *compiler) objectPattern(field, text string) objectPattern {
	switch typ, id, _ := strings.Cut(text, ":"); {
	case text == "":
		c.problems.Addf(field, `an object is needed: "*", "type:*" or one entity`)
	case id == schema.Any:
		c.problems.Add(field, c.model.CheckType(typ))
		return objectPattern{prefix: typ + ":"}
	case text != schema.Any:
		return objectPattern{entity: c.entity(field, text)}
	}
	return objectPattern{}
}

func (c *compiler) compileRules() {
	var principals []string
	for _, p := range c.principals {
		principals = append(principals, p.name)
	}
	for i, spec := range c.spec.Rules {
		name := fmt.Sprintf("rules[%d]", i)
		field := "policy." + name
		r := &rule{name: name, principal: spec.Principal, object: c.objectPattern(field+".object", spec.Object), actions: slices.Clone(spec.Actions), effect: Deny}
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
		if c.oneOf(field+".effect", spec.Effect, "allow", "deny") == "allow" {
			r.effect = Permit
		}
		c.rules = append(c.rules, r)
	}
}

// A plan is the part of a policy that concerns one action.
type plan struct {
	rules           []*rule
	duties          []*duty
	allowed, denied auditLabel
}

type auditLabel struct {
	label string
	read  bool
}

func (p *Policy) planFor(action string) (*plan, error) {
	if known, found := p.plans[action]; found {
		return known, nil
	}
	if err := schema.CheckAction(action); err != nil {
		return nil, invalid("action", err)
	}
	return p.newPlan(action), nil
}

func (p *Policy) newPlan(action string) *plan {
	allowed, denied := schema.HistoryLabel(schema.Allowed, action), schema.HistoryLabel(schema.Denied, action)
	made := &plan{allowed: auditLabel{allowed, p.reads.Has(allowed)}, denied: auditLabel{denied, p.reads.Has(denied)}}
	for _, r := range p.rules {
		if slices.Contains(r.actions, action) || slices.Contains(r.actions, schema.Any) {
			made.rules = append(made.rules, r)
		}
	}
	for _, d := range p.duties {
		if slices.Contains(d.actions, action) {
			made.duties = append(made.duties, d)
		}
	}
	return made
}

// decidingRule applies the conflict strategy. It returns nil if no rule applies.
func (p *Policy) decidingRule(rules []*rule, principals []string, object string) *rule {
	overriding := Deny
	if p.conflict == allowOverride {
		overriding = Permit
	}
	var first *rule
	for _, r := range rules {
		if !r.object.fits(object) || !slices.Contains(principals, r.principal) {
			continue
		}
		if r.effect == overriding || p.conflict == firstMatch {
			return r
		}
		if first == nil {
			first = r
		}
	}
	return first
}
