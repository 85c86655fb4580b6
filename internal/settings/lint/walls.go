package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// isBehind reports whether an entity of a type can have an owner under a wall.
func (l *linter) isBehind(wall pdp.ChineseWall, typ string) bool {
	owner, err := pathcond.Parse(wall.Owner)
	return err == nil && l.types.model.CheckType(typ) == nil && l.types.of(owner).from(l.types.typesOf(typ+":x")).Sign() != 0
}

// uncoveredTypes finds the objects that would pass a wall if their owner were missing.
func (l *linter) uncoveredTypes() {
	for i, w := range l.policy.ChineseWalls {
		e, err := pathcond.Parse(w.Owner)
		if err != nil || w.Covers != nil {
			continue
		}
		owners := l.types.of(e)
		open := slices.DeleteFunc(slices.Clone(l.types.model.Types), func(typ string) bool {
			return owners.from(l.types.only(l.types.index(typ))).Sign() == 0 || !slices.ContainsFunc(l.policy.Rules, func(r pdp.Rule) bool {
				return r.Effect == "allow" && (r.Object == schema.Any || schema.TypeOf(r.Object) == typ)
			})
		})
		if len(open) > 0 {
			l.warnings.Warn(warning.UncoveredType, problem.Problem{
				Field:   fmt.Sprintf("policy.chinese_walls[%d]", i),
				Message: fmt.Sprintf("an object whose owner is missing passes wall %q, and raises no wall; to deny it, add covers: [%s]", w.Name, strings.Join(open, ", ")),
			})
		}
	}
}

// conditionalWalls is mild, as a relationship that stores all its parameters is sound.
func (l *linter) conditionalWalls() {
	for i, w := range l.policy.ChineseWalls {
		owner, class := l.polarity(pdp.Condition{Path: w.Owner}), l.polarity(pdp.Condition{Path: w.Class})
		for _, name := range l.types.model.LabelNames() {
			read := owner.For[name] || owner.Against[name] || class.For[name] || class.Against[name]
			if read && slices.ContainsFunc(l.types.model.Labels[name].Pairs, func(p schema.Pair) bool { return p.Condition != "" }) {
				l.warnings.Warn(warning.ConditionalWall, problem.Problem{
					Field:   fmt.Sprintf("policy.chinese_walls[%d]", i),
					Message: fmt.Sprintf("label %q may have a condition, and wall %q takes no parameter from a request: each such relationship must store its own, or decisions that depend on it are indeterminate", name, w.Name),
				})
			}
		}
	}
}

// DenyingLabels returns the relationship labels whose edges can take access away, each with a place in the policy that reads it so.
func DenyingLabels(file *settings.File) map[string]string {
	labels := map[string]string{}
	for _, d := range (&linter{file: file, policy: &file.Policy}).denials() {
		for label := range d.labels {
			if _, isRelationship := file.Model.Labels[label]; isRelationship && !strings.HasPrefix(labels[label], "policy.chinese_walls") {
				labels[label] = d.field
			}
		}
	}
	return labels
}
