package lint

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

const firstMatch = "first-match"

func (l *linter) unusedPrincipals() {
	used := map[string]bool{}
	for _, r := range l.policy.Rules {
		used[r.Principal] = true
	}
	for i, p := range l.policy.Principals {
		if !used[p.Name] {
			l.warnings.Warnf(warning.UnusedPrincipal, fmt.Sprintf("policy.principals[%d].name", i), "no rule uses principal %q", p.Name)
			used[p.Name] = true
		}
	}
}

// implies reports whether a is sure to be true whenever b is, going by their text.
func implies(b, a pdp.PrincipalRule) bool {
	within := func(some, all []pdp.Condition) bool {
		return !slices.ContainsFunc(some, func(c pdp.Condition) bool { return !slices.Contains(all, c) })
	}
	return within(slices.DeleteFunc(slices.Clone(a.Match), isAlways), b.Match) && within(a.Unless, b.Unless)
}

func (l *linter) shadowedPrincipals() {
	if l.policy.Matching != firstMatch {
		return
	}
	for i, p := range l.policy.Principals {
		if j := slices.IndexFunc(l.policy.Principals[:i], func(earlier pdp.PrincipalRule) bool { return implies(p, earlier) }); j >= 0 {
			l.warnings.Warnf(warning.ShadowedPrincipal, fmt.Sprintf("policy.principals[%d]", i),
				"this rule for %q is shadowed: under first-match, principals[%d] (%s) always matches first",
				p.Name, j, l.policy.Principals[j].Name)
		}
	}
}

func (l *linter) shadowedRules() {
	if l.policy.Conflict != firstMatch {
		return
	}
	universal := map[string]bool{} // principals that every request matches
	for _, p := range l.policy.Principals {
		universal[p.Name] = universal[p.Name] || l.policy.Matching != firstMatch && implies(pdp.PrincipalRule{}, p)
	}
	for i, r := range l.policy.Rules {
		open := slices.Clone(r.Actions)
		for j, earlier := range l.policy.Rules[:i] {
			if earlier.Principal != r.Principal && !universal[earlier.Principal] || !covers(earlier.Object, r.Object) {
				continue
			}
			open = slices.DeleteFunc(open, func(action string) bool { return names(earlier, action) })
			if len(open) == 0 {
				l.warnings.Warnf(warning.ShadowedRule, fmt.Sprintf("policy.rules[%d]", i),
					"this rule is shadowed: under first-match, the rules up to rules[%d] decide all that it covers", j)
				break
			}
		}
	}
}

// covers reports whether every object that fits inner also fits outer.
func covers(outer, inner string) bool {
	return outer == schema.Any || outer == inner || outer == schema.TypeOf(inner)+":*"
}

func names(r pdp.Rule, action string) bool {
	return slices.Contains(r.Actions, schema.Any) || slices.Contains(r.Actions, action)
}

func isTemplate(text string) bool { return strings.Contains(text, "{") }

// selectedActions returns the values that select lists for a variable which is the whole action of a check.
func selectedActions(route *settings.Route) (actions []string) {
	for _, check := range route.Checks() {
		for _, choice := range route.Select[strings.Trim(check.Action, "{}")] {
			if choice.Value != nil && isTemplate(check.Action) {
				actions = append(actions, choice.Value.Text)
			}
		}
	}
	return actions
}

// lonelyActions catches a misspelling that would switch off a constraint without a sign.
func (l *linter) lonelyActions() {
	named := map[string]bool{}
	for _, r := range l.policy.Rules {
		for _, action := range r.Actions {
			named[action] = true
		}
	}
	for _, check := range l.routeChecks {
		named[check.Action] = true
	}
	for _, route := range l.file.Routes {
		for _, action := range selectedActions(&route) {
			named[action] = true
		}
	}
	known := slices.DeleteFunc(slices.Collect(maps.Keys(named)), func(action string) bool { return schema.CheckAction(action) != nil })
	check := func(field string, offset int, action string) {
		if !named[action] && action != schema.Any {
			l.warnings.Warn(warning.UnknownAction, problem.Problem{
				Field: field, Offset: offset, Message: fmt.Sprintf("no rule or route names the action %q%s", action, problem.DidYouMean(action, known)),
			})
		}
	}
	for i, duty := range l.policy.SeparationOfDuty {
		for j, action := range duty.Actions {
			check(fmt.Sprintf("policy.separation_of_duty[%d].actions[%d]", i, j), 0, action)
		}
	}
	for _, path := range l.paths() {
		for leaf := range path.expr.Leaves() {
			if kind, action, _ := schema.SplitHistoryLabel(leaf.Text); schema.TakesAction(kind) {
				check(path.field, leaf.Column, action)
			}
		}
	}
}
