package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// A denial is a condition that takes access away when there are more edges under some labels.
type denial struct {
	field  string
	labels map[string]bool
	pdp.Condition
	// subtracted means that those edges make the condition false. Otherwise they make it true.
	subtracted bool
	principal  string   // whose condition it is, if any
	covers     []string // the wall's, if it is one's
	// grant holds the conditions of the one grant that the denial qualifies, if it is an unless.
	grant []pdp.Condition
}

// reads reports whether the edges that a claim gives can set off the denial.
func (d denial) reads(r settings.ClaimRelationship) bool {
	endsElsewhere := strings.TrimSpace(d.Path) == r.Label && strings.Contains(d.To, ":") && schema.TypeOf(d.To) != r.Type
	return d.labels[r.Label] && !endsElsewhere
}

// costsTheGrant reports whether a token without a label's edges would lose the grant too, unless other such edges are stored.
func (d denial) costsTheGrant(label string) bool {
	return slices.ContainsFunc(d.grant, func(c pdp.Condition) bool {
		e, err := pathcond.Parse(c.Path)
		return err == nil && needs(e, label)
	})
}

// needs reports whether each walk that satisfies e plainly takes an edge under label.
func needs(e *pathcond.Expr, label string) bool {
	partNeeds := func(part *pathcond.Expr) bool { return needs(part, label) }
	switch e.Op {
	case pathcond.Name:
		return e.Text == label
	case pathcond.Sequence, pathcond.Plus, pathcond.Reverse:
		return slices.ContainsFunc(e.Parts, partNeeds)
	case pathcond.Choice:
		return every(e.Parts, partNeeds)
	default:
		return false
	}
}

// polarity is empty for always.
func (l *linter) polarity(c pdp.Condition) pathcond.Polarity {
	e, err := pathcond.Parse(c.Path)
	if err != nil || isAlways(c) {
		return pathcond.Polarity{}
	}
	return e.Polarity(func(name string) *pathcond.Expr {
		inner, _ := pathcond.Parse(l.policy.Paths[name])
		return inner
	})
}

func (l *linter) denials() (all []denial) {
	for i, p := range l.policy.Principals {
		grants, bars := l.hasRule(p.Name, "allow"), l.hasRule(p.Name, "deny") && l.policy.Conflict != "allow-override" || l.displacesGrants(i)
		for _, key := range []string{"match", "unless"} {
			for j, c := range map[string][]pdp.Condition{"match": p.Match, "unless": p.Unless}[key] {
				field, b := fmt.Sprintf("policy.principals[%d].%s[%d]", i, key, j), l.polarity(c)
				isUnless := key == "unless"
				if isUnless {
					b.For, b.Against = b.Against, b.For
				}
				if grants {
					all = append(all, denial{
						field: field, labels: b.Against, Condition: c, subtracted: !isUnless, principal: p.Name, grant: p.Match,
					})
				}
				if bars {
					all = append(all, denial{field: field, labels: b.For, Condition: c, subtracted: isUnless, principal: p.Name})
				}
			}
		}
	}
	for i, w := range l.policy.ChineseWalls {
		for _, c := range []pdp.Condition{{Path: w.Owner, From: "object", To: "any"}, {Path: w.Class, From: "any", To: "any"}} {
			d := denial{field: fmt.Sprintf("policy.chinese_walls[%d]", i), labels: l.polarity(c).For, Condition: c}
			if w.Covers != nil {
				d.covers = *w.Covers
			}
			all = append(all, d)
		}
	}
	return all
}

func (l *linter) hasRule(principal, effect string) bool {
	return slices.ContainsFunc(l.policy.Rules, func(r pdp.Rule) bool { return r.Principal == principal && r.Effect == effect })
}

// displacesGrants reports whether matching a principal rule costs a subject something that a later one would allow.
func (l *linter) displacesGrants(index int) bool {
	if l.policy.Matching != firstMatch {
		return false
	}
	name, later := l.policy.Principals[index].Name, l.policy.Principals[index+1:]
	return slices.ContainsFunc(l.policy.Rules, func(lost pdp.Rule) bool {
		isKept := func(action string) bool {
			return slices.ContainsFunc(l.policy.Rules, func(r pdp.Rule) bool {
				return r.Principal == name && r.Effect == "allow" && covers(r.Object, lost.Object) && names(r, action)
			})
		}
		return lost.Effect == "allow" && slices.ContainsFunc(later, func(p pdp.PrincipalRule) bool { return p.Name == lost.Principal }) && !every(lost.Actions, isKept)
	})
}

func every[T any](items []T, test func(T) bool) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !test(item) })
}

// A tokenSource is a jwt or an envoy_jwt source.
type tokenSource struct {
	field string
	settings.Claims
}

func (l *linter) tokenSources() (all []tokenSource) {
	for i, source := range l.file.Subject {
		if source.JWT != nil {
			all = append(all, tokenSource{fmt.Sprintf("subject[%d].jwt", i), source.JWT.Claims})
		} else if source.EnvoyJWT != nil {
			all = append(all, tokenSource{fmt.Sprintf("subject[%d].envoy_jwt", i), source.EnvoyJWT.Claims})
		}
	}
	return all
}

// avoidableDenials finds the denials that a user escapes by bringing a token without some claim.
func (l *linter) avoidableDenials() {
	sources := l.tokenSources()
	if !slices.ContainsFunc(sources, func(s tokenSource) bool { return len(s.Relationships) > 0 }) {
		return
	}
	denials, warned := l.denials(), map[string]bool{}
	for _, source := range sources {
		for i, r := range source.Relationships {
			at := slices.IndexFunc(denials, func(d denial) bool { return d.reads(r) })
			if at < 0 {
				continue
			}
			if !r.Required {
				l.warnings.Warnf(warning.OptionalClaim, fmt.Sprintf("%s.relationships[%d]", source.field, i),
					"the denial at %s rests on the optional claim %q: a token without it, such as an ID token, escapes the denial; add required: true", denials[at].field, r.Claim)
				l.warnings[len(l.warnings)-1].Mild = every(denials, func(d denial) bool { return !d.reads(r) || d.costsTheGrant(r.Label) })
			}
			for _, other := range sources {
				alike := func(o settings.ClaimRelationship) bool { return o.Label == r.Label && o.Type == r.Type }
				if other.Type == source.Type && !warned[other.field] && !slices.ContainsFunc(other.Relationships, alike) {
					warned[other.field] = true
					l.warnings.Warnf(warning.SourceWithoutClaim, other.field,
						"the denial at %s rests on the claim %q of %s, and this source gives the same subjects no such relationships, "+
							"so its tokens escape the denial", denials[at].field, r.Claim, source.field)
				}
			}
		}
	}
}
