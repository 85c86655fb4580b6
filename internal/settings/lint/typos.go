package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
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
			if meant := likelyMeant(entity, files, nil); meant != "" {
				l.warnings.Warnf(warning.MisspeltEntity, path.endField(key), "%s is in no relationship file; did you mean %q?", entity, meant)
			}
		}
	}

	var routed []string
	for _, check := range l.routeChecks {
		routed = append(routed, check.Object)
	}
	// Released versions did not look at a rule's object, and had no protocol.
	mayHavePassed := !slices.ContainsFunc(l.file.Routes, func(r settings.Route) bool { return r.Protocol != "" })
	for i, r := range l.policy.Rules {
		if r.Effect != "deny" {
			continue
		}
		if meant := likelyMeant(r.Object, files, routed); meant != "" {
			l.warnings.Warn(warning.MisspeltEntity, problem.Problem{
				Field: fmt.Sprintf("policy.rules[%d].object", i), Mild: mayHavePassed,
				Message: fmt.Sprintf("%s is in no route and no relationship file; did you mean %q?", r.Object, meant),
			})
		}
	}
}

// likelyMeant is empty for an entity that is among those of the files or the others, or is close to none of them.
func likelyMeant(entity string, files *graph.View, others []string) string {
	typ, id, isEntity := strings.Cut(entity, ":")
	_, inFiles := files.Node(entity)
	if inFiles || slices.Contains(others, entity) || !isEntity || numbered(id) || len(id) < minComparedID {
		return ""
	}
	var ids []string
	add := func(other string) {
		if otherID, sameType := strings.CutPrefix(other, entity[:len(typ)+1]); sameType {
			ids = append(ids, otherID)
		}
	}
	for n := range files.Nodes() {
		add(files.Name(n))
	}
	for _, other := range others {
		add(other)
	}
	if nearest := problem.Nearest(id, ids); nearest != "" {
		return typ + ":" + nearest
	}
	return ""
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
