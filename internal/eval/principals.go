package eval

import (
	"fmt"
	"slices"
)

// A PrincipalRule matches its principal when all of Match are true and none of Unless is.
type PrincipalRule struct {
	Name string
	// Alone is a list of just the name. The results that hold nothing else share it, and so allocate nothing.
	Alone         []string
	Match, Unless []Condition
}

// A Matching strategy says which principal rules are tried.
type Matching string

// The strategies.
const (
	AllMatch   Matching = "all-match"   // every rule
	FirstMatch Matching = "first-match" // the rules up to the first that matches
	AsNeeded   Matching = "as-needed"   // those whose principal has a rule for the request's action and object
)

// A doubt is a principal rule that may or may not match.
type doubt struct {
	rule *PrincipalRule
	why  error
}

// MatchWith sets the principals that certainly match. It fails if the outcome depends on one that may.
// onRule, if set, is told the result of each rule that is tried.
func (v *Evaluation) MatchWith(m *Matcher, onRule func(index int, matches bool)) error {
	var principals []string
	var doubts []doubt
	var room [16]int
	for _, i := range v.RulesToTry(room[:0]) {
		rule := &v.Policy.Principals[i]
		if slices.Contains(principals, rule.Name) {
			continue
		}
		matches, err := m.Satisfies(rule.Match, rule.Unless)
		if err != nil {
			err = fmt.Errorf("matching principal %q: %w", rule.Name, err)
			if !IsUnknown(err) {
				return err
			}
			doubts = append(doubts, doubt{rule, err})
		}
		if onRule != nil {
			onRule(i, matches)
		}
		if !matches {
			continue
		}
		if principals == nil {
			principals = rule.Alone
		} else {
			principals = append(principals, rule.Name)
		}
		if v.Policy.Matching == FirstMatch {
			break
		}
	}
	v.Principals = slices.Clip(principals)
	return v.checkDoubts(doubts)
}

// RulesToTry returns indexes into the policy's Principals, in order. It may use room for them.
func (v *Evaluation) RulesToTry(room []int) []int {
	if v.Policy.Matching != AsNeeded {
		return v.Policy.allRules
	}
	for _, r := range v.Plan.Rules {
		if r.Object.Fits(v.Request.Object) {
			room = append(room, v.Policy.rulesByName[r.Principal]...)
		}
	}
	slices.Sort(room)
	return slices.Compact(room)
}

// checkDoubts fails if the outcome would differ with any of the doubtful principals. It is enough to try
// them one at a time: the rule that would decide with several of them names one, and decides with that one alone.
func (v *Evaluation) checkDoubts(doubts []doubt) error {
	for _, d := range doubts {
		if slices.Contains(v.Principals, d.rule.Name) {
			continue // another rule has matched it for certain
		}
		// The cache must not keep these principals. It would give them for other actions, which the doubt may decide.
		v.Matcher.Footprint.Fleeting = true

		without := v.outcomeFor(v.Principals)
		with := v.outcomeFor(v.Policy.IfMatched(v.Principals, d.rule))
		// A post-check would take the principal that is left out for one that does not match.
		misleadsPostCheck := without == Permit && v.Request.PostCheck != nil
		if with != without || misleadsPostCheck {
			v.Principals = nil
			return d.why
		}
	}
	return nil
}

// IfMatched returns what the principals would be if one more rule had matched. Under FirstMatch, it takes that to come first.
func (p *Policy) IfMatched(principals []string, rule *PrincipalRule) []string {
	if p.Matching == FirstMatch {
		return rule.Alone
	}
	return append(slices.Clone(principals), rule.Name)
}
