package observe

import (
	"strconv"

	"github.com/rppm/rppm/pdp"
)

// maxLoggedChecks keeps a line at some 6 KB for ordinary ids. Container runtimes split a line of over 16 KiB.
const maxLoggedChecks = 64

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

// appendChecks lists the first checks, and the refusal if it came later. more_checks counts the others.
func appendChecks(line []byte, checks []Check) []byte {
	if len(checks) == 0 {
		return line
	}
	line = append(line, `,"checks":[`...)
	omitted := 0
	for i := range checks {
		c := &checks[i]
		refuses := c.Decision != nil && c.Decision.Outcome != pdp.Permit
		if i >= maxLoggedChecks && !refuses {
			omitted++
			continue
		}
		if i > 0 {
			line = append(line, ',')
		}
		line = appendCheck(line, c)
	}
	line = append(line, ']')
	if omitted > 0 {
		line = append(line, `,"more_checks":`...)
		line = strconv.AppendInt(line, int64(omitted), 10)
	}
	return line
}

func appendCheck(line []byte, c *Check) []byte {
	line = append(line, `{"object":`...)
	line = appendString(line, c.Object)
	line = appendField(line, "action", c.Action)
	if d := c.Decision; d != nil {
		line = appendField(line, "outcome", d.Outcome.String())
		line = appendPrincipals(line, d.Principals)
		line = appendField(line, "decided_by", d.DecidedBy)
	}
	return append(line, '}')
}
