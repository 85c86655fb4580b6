package pdp

import (
	"cmp"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
)

// An influence is what more of a subject's own history can do to a condition or a principal.
type influence struct{ switchesOn, switchesOff bool }

func (a influence) and(b influence) influence {
	return influence{switchesOn: a.switchesOn || b.switchesOn, switchesOff: a.switchesOff || b.switchesOff}
}

func (a influence) reversed() influence {
	return influence{switchesOn: a.switchesOff, switchesOff: a.switchesOn}
}

// personalRules returns the rules by which a subject's own history can count against it:
// the allow rules that it can switch off, and the deny rules that it can switch on.
func (c *compiler) personalRules() map[*eval.Rule]bool {
	if len(c.Reads) == 0 {
		return nil
	}
	named := map[string]*pathcond.Expr{}
	for name, text := range c.spec.Paths {
		named[name], _ = pathcond.Parse(text) // it has compiled
	}
	onPrincipal := map[string]influence{}
	var onEarlier influence
	for _, principal := range c.spec.Principals {
		own := ownHistory(principal.Match, named).and(ownHistory(principal.Unless, named).reversed())
		all := onPrincipal[principal.Name].and(own)
		if c.Matching == eval.FirstMatch {
			all = all.and(onEarlier.reversed()) // an earlier principal that matches displaces this one
		}
		onPrincipal[principal.Name] = all
		onEarlier = onEarlier.and(own)
	}
	personal := map[*eval.Rule]bool{}
	for _, r := range c.Rules {
		on := onPrincipal[r.Principal]
		if r.Effect == eval.Permit && on.switchesOff || r.Effect == eval.Deny && on.switchesOn {
			personal[r] = true
		}
	}
	return personal
}

// ownHistory passes over the conditions that do not touch the subject, since they are the same for every subject.
func ownHistory(conditions []Condition, named map[string]*pathcond.Expr) (all influence) {
	const subject = string(eval.SubjectEnd)
	for _, c := range conditions {
		if c.isAlways() || cmp.Or(c.From, subject) != subject && c.To != subject {
			continue
		}
		path, _ := pathcond.Parse(c.Path) // it has compiled
		labels := path.Polarity(func(name string) *pathcond.Expr { return named[name] })
		all = all.and(influence{switchesOn: hasHistory(labels.For), switchesOff: hasHistory(labels.Against)})
	}
	return all
}

func hasHistory(labels map[string]bool) bool {
	for label := range labels {
		if _, _, isHistory := schema.SplitHistoryLabel(label); isHistory {
			return true
		}
	}
	return false
}
