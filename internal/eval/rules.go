package eval

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
)

// A Rule allows or denies actions to a principal.
type Rule struct {
	Name      string // as in Decision.DecidedBy
	Principal string
	Object    Pattern
	Actions   []string
	Effect    Outcome // Permit or Deny
}

// Allows is false for a deny rule, and for nil, which stands for no rule.
func (r *Rule) Allows() bool { return r != nil && r.Effect == Permit }

// A Pattern fits one Entity or, if that is empty, all that start with Prefix: "type:", or "" for every type.
type Pattern struct{ Entity, Prefix string }

// Fits reports whether the pattern selects an entity.
func (p Pattern) Fits(entity string) bool {
	if p.Entity != "" {
		return p.Entity == entity
	}
	return strings.HasPrefix(entity, p.Prefix)
}

func (p Pattern) String() string {
	if p.Entity != "" {
		return p.Entity
	}
	return p.Prefix + schema.Any
}

// A Conflict strategy chooses among the rules that apply to a request.
type Conflict string

// Under each strategy, the first rule that applies decides unless one overrides it.
const (
	DenyOverride  Conflict = "deny-override"
	AllowOverride Conflict = "allow-override"
	FirstRule     Conflict = "first-match"
)

// decidingRule returns nil if none of the rules applies to these principals and this object.
func (c Conflict) decidingRule(rules []*Rule, principals []string, object string) *Rule {
	overriding := Deny
	if c == AllowOverride {
		overriding = Permit
	}
	var first *Rule
	for _, r := range rules {
		if !r.Object.Fits(object) || !slices.Contains(principals, r.Principal) {
			continue
		}
		if r.Effect == overriding || c == FirstRule {
			return r
		}
		if first == nil {
			first = r
		}
	}
	return first
}

// RuleFor returns the rule that would decide the request if these were its principals, or nil.
func (v *Evaluation) RuleFor(principals []string) *Rule {
	return v.Policy.Conflict.decidingRule(v.Plan.Rules, principals, v.Request.Object)
}

// outcomeFor is what the rules alone would say if these were the request's principals.
func (v *Evaluation) outcomeFor(principals []string) Outcome {
	rule := v.RuleFor(principals)
	if rule == nil {
		return NotApplicable
	}
	return rule.Effect
}
