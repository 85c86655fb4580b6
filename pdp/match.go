package pdp

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// A matcher tests conditions for one subject and object.
type matcher struct {
	*walk.Searcher
	subject, object graph.Node
	// onWalk, if set, is told of each condition that holds, while LastWalk still has its walk.
	onWalk func(c condition) error
}

func (m *matcher) node(e end) graph.Node {
	switch e {
	case subjectEnd:
		return m.subject
	case objectEnd:
		return m.object
	default:
		return m.Node(string(e))
	}
}

func (m *matcher) holds(c condition) (holds bool, err error) {
	switch {
	case c.program == nil:
		holds = true
	case c.to == anyEnd:
		holds, err = m.LeadsAnywhere(c.program, m.node(c.from))
	default:
		holds, err = m.Connects(c.program, m.node(c.from), m.node(c.to))
	}
	if holds && m.onWalk != nil {
		err = m.onWalk(c)
	}
	return holds, err
}

func isUnknown(err error) bool { return errors.Is(err, ErrUnknown) }

// satisfies reports whether all of match hold and none of unless does. One
// condition that settles that outweighs others that are unknown.
func (m *matcher) satisfies(match, unless []condition) (bool, error) {
	var unknown error
	for i, conditions := range [...][]condition{match, unless} {
		for _, c := range conditions {
			switch holds, err := m.holds(c); {
			case err == nil && holds != (i == 0):
				return false, nil
			case err != nil && !isUnknown(err):
				return false, err
			case err != nil && unknown == nil:
				unknown = err
			}
		}
	}
	return unknown == nil, unknown
}

// A doubt is a principal that may or may not match.
type doubt struct {
	rule *principalRule
	why  error
}

// match sets the principals that certainly match. It fails if the outcome depends on
// any that may. onRule, if set, is told the result of each rule that is tried.
func (v *evaluation) match(m *matcher, onRule func(index int, holds bool)) error {
	var principals []string
	var doubts []doubt
	var room [16]int
	for _, i := range v.rulesToTry(room[:0]) {
		rule := &v.policy.principals[i]
		if slices.Contains(principals, rule.name) {
			continue
		}
		holds, err := m.satisfies(rule.match, rule.unless)
		if err != nil {
			if err = fmt.Errorf("matching principal %q: %w", rule.name, err); !isUnknown(err) {
				return err
			}
			doubts = append(doubts, doubt{rule, err})
		}
		if onRule != nil {
			onRule(i, holds)
		}
		if holds && principals == nil {
			principals = rule.alone
		} else if holds {
			principals = append(principals, rule.name)
		}
		if holds && v.policy.firstOnly {
			break
		}
	}
	v.Principals = slices.Clip(principals)
	return v.weigh(doubts)
}

// rulesToTry returns indexes into the policy's principals, in order.
func (v *evaluation) rulesToTry(room []int) []int {
	if v.policy.rulesByName == nil {
		return v.policy.everyRule
	}
	for _, r := range v.plan.rules {
		if r.object.fits(v.request.Object) {
			room = append(room, v.policy.rulesByName[r.principal]...)
		}
	}
	slices.Sort(room)
	return slices.Compact(room)
}

// weigh fails if the outcome would differ with any of the doubtful principals.
// It need try only one at a time: whichever rule decided for several would decide for one of them.
func (v *evaluation) weigh(doubts []doubt) error {
	outcome := func(principals []string) Outcome {
		if r := v.policy.decidingRule(v.plan.rules, principals, v.request.Object); r != nil {
			return r.effect
		}
		return NotApplicable
	}
	for _, d := range doubts {
		if slices.Contains(v.Principals, d.rule.name) {
			continue
		}
		// Another action could turn on this principal, and a caching edge serves them all.
		v.matcher.Footprint.Fleeting = true
		with := d.rule.alone
		if !v.policy.firstOnly {
			with = append(slices.Clone(v.Principals), d.rule.name)
		}
		// A post-check could take a principal that is left out for one that does not match.
		if without := outcome(v.Principals); without != outcome(with) || without == Permit && v.request.PostCheck != nil {
			v.Principals = nil
			return d.why
		}
	}
	return nil
}
