package lint

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// openGrants finds the principals that were written for everyone who has signed in, and now take in the anonymous subject.
func (l *linter) openGrants(model *schema.Model, anonymous string) {
	isAnonymous := func(c pdp.Condition) bool {
		ends := []string{cmp.Or(c.From, "subject"), c.To}
		return strings.TrimSpace(c.Path) == "self" && slices.Contains(ends, "subject") && slices.Contains(ends, anonymous)
	}
	for i, p := range l.policy.Principals {
		how := l.reach(p, model, schema.TypeOf(anonymous))
		rule := slices.IndexFunc(l.policy.Rules, func(r pdp.Rule) bool { return r.Principal == p.Name && r.Effect == "allow" && !l.underDuties(r) })
		if how != "" && rule >= 0 && !slices.ContainsFunc(p.Unless, isAnonymous) {
			l.warnings.Warnf(warning.AnonymousGrant, fmt.Sprintf("policy.principals[%d]", i),
				"principal %q %s, so rules[%d] reaches the anonymous subject %s, and needs no credential; to keep it out, add unless: {path: self, to: %q}", p.Name, how, rule, anonymous, anonymous)
		}
	}
}

// reach says how a principal rule can match a subject of that type who is in no relationship, or is "".
func (l *linter) reach(p pdp.PrincipalRule, model *schema.Model, typ string) string {
	how := "matches always"
	if !every(p.Match, isAlways) {
		how = "asks nothing of the subject"
	}
	for _, c := range p.Match {
		if isAlways(c) || cmp.Or(c.From, "subject") != "subject" && c.To != "subject" {
			continue
		}
		labels := slices.Sorted(maps.Keys(l.polarity(c).For))
		at := slices.IndexFunc(labels, func(label string) bool { return slices.Contains(model.Labels[label].Wildcards(), typ) })
		if at < 0 {
			return ""
		}
		how = fmt.Sprintf("can match through the wildcard %s:* under %s", typ, labels[at])
	}
	return how
}

// underDuties reports whether a duty applies to all that a rule allows, which shuts the anonymous subject out.
func (l *linter) underDuties(r pdp.Rule) bool {
	return every(r.Actions, func(action string) bool {
		return slices.ContainsFunc(l.policy.SeparationOfDuty, func(duty pdp.SeparationOfDuty) bool {
			return covers(duty.Object, r.Object) && slices.Contains(duty.Actions, action)
		})
	})
}
