package pdp

import (
	"cmp"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
)

// anonymity keeps a subject from leaving its history behind by dropping its credential.
type anonymity struct {
	subject string // empty if there is none
	// personal holds the allow rules that a subject's own history can switch off, and the deny rules that it can switch on.
	personal map[*rule]bool
}

// WithAnonymous returns the policy with a subject that anyone can be. Decisions, searches
// and explanations then all deny that subject wherever history could deny another.
func (p *Policy) WithAnonymous(subject string) *Policy {
	with := *p
	with.anonymous.subject = subject
	return &with
}

func (p *Policy) anonymityOf(subject string, spec Spec) anonymity {
	a := anonymity{subject: subject, personal: map[*rule]bool{}}
	if subject == "" || len(p.reads) == 0 {
		return a
	}
	named := map[string]*pathcond.Expr{}
	for name, text := range spec.Paths {
		named[name], _ = pathcond.Parse(text) // it has compiled
	}
	// The principals that the subject's history can make it match, and cease to match.
	gained, lost := map[string]bool{}, map[string]bool{}
	var anyGained, anyLost bool
	for _, principal := range spec.Principals {
		gains, loses := ownHistory(principal.Match, named)
		bars, frees := ownHistory(principal.Unless, named)
		gains, loses = gains || frees, loses || bars
		// Under first-match, an earlier principal displaces this one.
		gained[principal.Name] = gained[principal.Name] || gains || p.firstOnly && anyLost
		lost[principal.Name] = lost[principal.Name] || loses || p.firstOnly && anyGained
		anyGained, anyLost = anyGained || gains, anyLost || loses
	}
	for _, r := range p.rules {
		if r.effect == Permit && lost[r.principal] || r.effect == Deny && gained[r.principal] {
			a.personal[r] = true
		}
	}
	return a
}

// ownHistory reports whether more history can make one of the conditions hold, or fail, for one subject and not for all.
func ownHistory(conditions []Condition, named map[string]*pathcond.Expr) (canHold, canFail bool) {
	hasHistory := func(labels map[string]bool) bool {
		return slices.ContainsFunc(slices.Collect(maps.Keys(labels)), func(label string) bool {
			_, _, isHistory := schema.SplitHistoryLabel(label)
			return isHistory
		})
	}
	for _, c := range conditions {
		e, err := pathcond.Parse(c.Path)
		if err != nil || end(cmp.Or(c.From, string(subjectEnd))) != subjectEnd && end(c.To) != subjectEnd {
			continue
		}
		bearing := e.Bearing(func(name string) *pathcond.Expr { return named[name] })
		canHold, canFail = canHold || hasHistory(bearing.For), canFail || hasHistory(bearing.Against)
	}
	return canHold, canFail
}

// anonymousBreach takes a request that the rules allow and that breaches no constraint.
func (v *evaluation) anonymousBreach() *breach {
	if v.request.Subject != v.policy.anonymous.subject {
		return nil
	}
	refuse := func(name, what string) *breach {
		return &breach{constraint: name, reason: "anyone can be the anonymous subject, so it is denied wherever " + what}
	}
	if i := slices.IndexFunc(v.plan.duties, func(d *duty) bool { return d.object.fits(v.request.Object) }); i >= 0 {
		return refuse(v.plan.duties[i].name, "a duty applies")
	} else if v.behind != nil {
		return refuse(v.behind.name, "a wall applies")
	}
	if r := v.ruleAtWorst(); r == nil || r.effect != Permit {
		return refuse(cmp.Or(r, v.rule).name, "a subject's own history could deny it")
	}
	return nil
}

// ruleAtWorst returns the rule that would decide if the subject had all the history that counts against it.
func (v *evaluation) ruleAtWorst() *rule {
	personal := v.policy.anonymous.personal
	if len(personal) == 0 {
		return v.rule
	}
	var rules []*rule
	var principals []string
	for _, r := range v.plan.rules {
		if personal[r] && r.effect == Deny || !personal[r] && slices.Contains(v.Principals, r.principal) {
			rules, principals = append(rules, r), append(principals, r.principal)
		}
	}
	return v.policy.decidingRule(rules, principals, v.request.Object)
}
