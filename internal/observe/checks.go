package observe

import "github.com/rppm/rppm/pdp"

// A Check is one of several that make up a decision.
type Check struct {
	Object, Action string
	// Decision is nil if the check was not reached, or the whole decision failed.
	Decision *pdp.Decision
}

// SetDecisions copies the decisions of checks that ran in order until one was no permit.
// The event takes the principals of the first, and the outcome and the reason of a refusal.
func (e *Event) SetDecisions(decisions []pdp.Decision) {
	e.SetDecision(decisions[0], nil)
	for i := range decisions {
		d := &decisions[i]
		e.CacheHit = e.CacheHit && d.CacheHit
		if d.Outcome != pdp.Permit {
			e.Outcome, e.DecidedBy = Outcome(d.Outcome), d.DecidedBy
		}
		if i < len(e.Checks) {
			e.Checks[i].Decision = d
		}
	}
}

func appendChecks(line []byte, checks []Check) []byte {
	if len(checks) == 0 {
		return line
	}
	line = append(line, `,"checks":[`...)
	for i, c := range checks {
		if i > 0 {
			line = append(line, ',')
		}
		line = appendField(appendString(append(line, `{"object":`...), c.Object), "action", c.Action)
		if d := c.Decision; d != nil {
			line = appendField(appendPrincipals(appendField(line, "outcome", d.Outcome.String()), d.Principals), "decided_by", d.DecidedBy)
		}
		line = append(line, '}')
	}
	return append(line, ']')
}
