package lint

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

func (l *linter) narrowBehindWall(field string, route *settings.Route) {
	types := []string{route.Narrow.Type}
	if route.Filter != nil {
		types = append(types, schema.TypeOf(route.Filter.Object))
	}
	for _, wall := range l.policy.ChineseWalls {
		if slices.ContainsFunc(types, func(typ string) bool { return l.isBehind(wall, typ) }) {
			l.warnings.Warnf(warning.NarrowBehindWall, field+".narrow", "narrow raises no wall: it records no interest under %q, "+
				"so someone who has none yet searches the data of every rival; to raise it, check the ids with each", wall.Name)
		}
	}
}

// narrowMissesUnknown finds the rules that allow more than narrow can list.
func (l *linter) narrowMissesUnknown(field string, narrow *settings.Narrow) {
	if l.types.model.CheckType(narrow.Type) != nil {
		return
	}
	for i, r := range l.policy.Rules {
		applies := r.Effect == "allow" && covers(r.Object, narrow.Type+":*") && (isTemplate(narrow.Action) || names(r, narrow.Action))
		if applies && l.matchesUnknown(r.Principal, narrow.Type) {
			l.warnings.Warn(warning.NarrowUnknown, problem.Problem{
				Field: fmt.Sprintf("policy.rules[%d]", i), Related: field,
				Message: fmt.Sprintf("this rule can allow %s on an unknown %s, one that is in no relationship; the narrow of %s "+
					"asks only for known ones, so principal %q may get a short list", narrow.Action, narrow.Type, field, r.Principal),
			})
		}
	}
}

// matchesUnknown reports whether a principal can match on an object of a type that is in no relationship.
func (l *linter) matchesUnknown(principal, typ string) bool {
	return slices.ContainsFunc(l.policy.Principals, func(p pdp.PrincipalRule) bool {
		return p.Name == principal && !slices.ContainsFunc(p.Match, func(c pdp.Condition) bool { return l.needsKnownObject(c, typ) })
	})
}

// needsKnownObject reports whether a condition leads to or from the object, and no wildcard can stand for that.
func (l *linter) needsKnownObject(c pdp.Condition, typ string) bool {
	e, err := pathcond.Parse(c.Path)
	fromObject, toObject := c.From == "object", cmp.Or(c.To, "object") == "object"
	if err != nil || isAlways(c) || !fromObject && !toObject {
		return false
	}
	from, to := l.types.typesOf(c.From), l.types.typesOf(typ+":x")
	if fromObject {
		from, to = to, l.types.typesOf(c.To)
	}
	return every(l.types.stepsOf(e, from, to), func(s step) bool {
		leavesObject := s.backward != fromObject
		return s.subtracted || !leavesObject || !slices.Contains(l.types.model.Labels[s.label].Wildcards(), typ)
	})
}
