package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// These warnings are for slips that switch off a denial, which no request would ever show.

func (l *linter) misspeltDenials() {
	var others []string
	for _, check := range l.routeChecks {
		others = append(others, check.Action)
	}
	for _, r := range l.policy.Rules {
		if r.Effect == "allow" {
			others = append(others, r.Actions...)
		}
	}
	for i, r := range l.policy.Rules {
		for j, action := range r.Actions {
			if hint := problem.DidYouMean(action, others); hint != "" && !slices.Contains(others, action) && !numbered(action) {
				l.warnings.Warnf(warning.MisspeltAction, fmt.Sprintf("policy.rules[%d].actions[%d]", i, j),
					"no allow rule or route names the action %q%s", action, hint)
			}
		}
	}
}

// numbered names come in series, whose members are all close to one another.
func numbered(name string) bool { return strings.ContainsAny(name, "0123456789") }

func (l *linter) literalStars() {
	check := func(field, entity string, takesWildcard bool) {
		if _, id, _ := strings.Cut(entity, ":"); strings.Contains(id, schema.Any) && (id != schema.Any || !takesWildcard) {
			l.warnings.Warnf(warning.LiteralStar, field, "%q is one entity with a * in its id, and no pattern", entity)
		}
	}
	for i, r := range l.policy.Rules {
		check(fmt.Sprintf("policy.rules[%d].object", i), r.Object, true)
	}
	for i, duty := range l.policy.SeparationOfDuty {
		field := fmt.Sprintf("policy.separation_of_duty[%d].object", i)
		check(field, duty.Object, true)
		if !slices.ContainsFunc(l.policy.Rules, func(r pdp.Rule) bool {
			return r.Effect == "allow" && (covers(r.Object, duty.Object) || covers(duty.Object, r.Object))
		}) {
			l.warnings.Warnf(warning.IdleDuty, field, "no rule allows anything on %s, so this constraint never applies", duty.Object)
		}
	}
	for _, path := range l.paths() {
		check(path.endField("from"), path.from, false)
		check(path.endField("to"), path.to, false)
	}
}

// misspeltEntities says nothing of an entity that is merely absent: a token or the API may bring it.
func (l *linter) misspeltEntities(files *graph.View) {
	for _, path := range l.paths() {
		for key, entity := range map[string]string{"from": path.from, "to": path.to} {
			typ, id, isEntity := strings.Cut(entity, ":")
			if _, known := files.Node(entity); known || !isEntity || numbered(id) || len(id) < minComparedID {
				continue
			}
			var ids []string
			for n := range files.Nodes() {
				if other, sameType := strings.CutPrefix(files.Name(n), entity[:len(typ)+1]); sameType {
					ids = append(ids, other)
				}
			}
			if nearest := problem.Nearest(id, ids); nearest != "" {
				l.warnings.Warnf(warning.MisspeltEntity, path.endField(key),
					"%s is in no relationship file; did you mean %q?", entity, typ+":"+nearest)
			}
		}
	}
}

// minComparedID is the length below which unrelated words are often close.
const minComparedID = 6

var foreignWildcard = regexp.MustCompile(`/(\*+|:\w+)(/|$)`)

func (l *linter) foreignPatterns() {
	for field, match := range l.patterns {
		if found := foreignWildcard.FindStringSubmatch(match); found != nil {
			l.warnings.Warnf(warning.LiteralPattern, field,
				"%q is literal text here: write {name} for one segment, or end the pattern in / for all below it", found[1])
		}
	}
}
