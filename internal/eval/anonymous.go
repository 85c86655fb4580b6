package eval

import "slices"

// Anonymous describes the subject that stands for every request without a credential. Anyone could shed
// their history by leaving their credential out, so it is denied wherever history could deny someone.
type Anonymous struct {
	// Subject is empty if there is none.
	Subject string
	// Personal has the allow rules that a subject's own history can switch off, and the deny rules that it can switch on.
	Personal map[*Rule]bool
}

// checkAnonymous takes a request that the rules allow and that breaches no other constraint.
func (v *Evaluation) checkAnonymous() *Breach {
	if v.Request.Subject != v.Policy.Anonymous.Subject {
		return nil
	}
	const because = "anyone can be the anonymous subject, so it is denied wherever "
	if duty := v.firstDuty(); duty != nil {
		return &Breach{Constraint: duty.Name, Reason: because + "a duty applies"}
	}
	if v.Wall != nil {
		return &Breach{Constraint: v.Wall.Name, Reason: because + "a wall applies"}
	}
	worst := v.ruleAtWorst()
	if worst.Allows() {
		return nil
	}
	if worst == nil {
		worst = v.Rule // no rule would deny, but history could switch this one off
	}
	return &Breach{Constraint: worst.Name, Reason: because + "a subject's own history could deny it"}
}

// ruleAtWorst returns the rule that would decide if the subject had all the history that counts against it, or nil.
func (v *Evaluation) ruleAtWorst() *Rule {
	personal := v.Policy.Anonymous.Personal
	if len(personal) == 0 {
		return v.Rule
	}
	var rules []*Rule
	var principals []string
	for _, r := range v.Plan.Rules {
		applies := slices.Contains(v.Principals, r.Principal)
		if personal[r] {
			applies = r.Effect == Deny
		}
		if applies {
			rules = append(rules, r)
			principals = append(principals, r.Principal)
		}
	}
	return v.Policy.Conflict.decidingRule(rules, principals, v.Request.Object)
}

// RefuseAnonymous denies a permit if a duty or a wall applies to it. It is for a caller that
// knows the request to have no credential, whether or not the policy was told of its subject.
func (v *Evaluation) RefuseAnonymous() {
	if v.Outcome != Permit {
		return
	}
	if duty := v.firstDuty(); duty != nil {
		v.Deny(duty.Name)
	} else if v.Wall != nil {
		v.Deny(v.Wall.Name)
	}
}

// firstDuty returns the first that applies to the request's action and object, or nil.
func (v *Evaluation) firstDuty() *Duty {
	for _, duty := range v.Plan.Duties {
		if duty.Object.Fits(v.Request.Object) {
			return duty
		}
	}
	return nil
}
