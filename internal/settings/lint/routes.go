package lint

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/pdp"
)

// routeChecks yields every check of every route, with its field.
func (l *linter) routeChecks(yield func(field string, check settings.Check) bool) {
	for i, route := range l.file.Routes {
		for j, check := range route.Checks() {
			field := fmt.Sprintf("routes[%d]", i)
			if j > 0 {
				field += fmt.Sprintf(".also[%d]", j-1)
			}
			if !yield(field, check) {
				return
			}
		}
		for key, check := range route.LaterChecks() {
			if !yield(fmt.Sprintf("routes[%d].%s", i, key), check) {
				return
			}
		}
	}
}

// requirements yields each entry of require as a condition, with the field of its path.
// A template becomes some entity of its type.
func (l *linter) requirements(yield func(field string, c pdp.Condition) bool) {
	for i, route := range l.file.Routes {
		end := func(text string) string {
			if text == "object" {
				text = route.Object
			}
			if l.types.model.CheckType(schema.TypeOf(text)) != nil {
				return "" // the subject, or an error that is reported elsewhere
			} else if isTemplate(text) {
				return schema.TypeOf(text) + ":x"
			}
			return text
		}
		for j, r := range route.Require {
			if !yield(fmt.Sprintf("routes[%d].require[%d].path", i, j), pdp.Condition{Path: r.Path, From: end(r.From), To: end(cmp.Or(r.To, "object"))}) {
				return
			}
		}
	}
}

// refusedBy says what comes of refusing each of the checks that follow a route's own.
var refusedBy = map[string]string{
	"filter": "this filter removes every item", "narrow": "this route lists nothing", "check_answer": "this route passes on no success",
}

func (l *linter) hopelessRoutes() {
	for field, check := range l.routeChecks {
		canAllow := func(r pdp.Rule) bool {
			fits := covers(r.Object, check.Object) || isTemplate(check.Object) && schema.TypeOf(r.Object) == schema.TypeOf(check.Object)
			return r.Effect == "allow" && fits && (isTemplate(check.Action) || names(r, check.Action))
		}
		if !slices.ContainsFunc(l.policy.Rules, canAllow) {
			_, key, _ := strings.Cut(field, ".")
			result := cmp.Or(refusedBy[key], "this route always answers 403")
			l.warnings.Warnf(warning.NeverAllowed, field+".action", "no rule can allow %q on %s, so %s", check.Action, check.Object, result)
		}
	}
}

var routeVariable = regexp.MustCompile(`\{[\pL_][\pL\pN_.-]*\}`)

// templatesInPolicy catches a route's variable in the policy, where it is plain text.
// An id may well be a GUID in braces.
func (l *linter) templatesInPolicy() {
	check := func(field, entity string) {
		if found := routeVariable.FindString(entity); found != "" && len(found) < len("{00000000000000000000000000000000}") {
			l.warnings.Warnf(warning.VariableInPolicy, field,
				"%s is plain text in a policy, so this only matches an entity whose id holds the braces; "+
					"to test a value from the request, use require on its route", found)
		}
	}
	for _, path := range l.paths() {
		check(path.endField("from"), path.from)
		check(path.endField("to"), path.to)
	}
	for i, r := range l.policy.Rules {
		check(fmt.Sprintf("policy.rules[%d].object", i), r.Object)
	}
	for i, duty := range l.policy.SeparationOfDuty {
		check(fmt.Sprintf("policy.separation_of_duty[%d].object", i), duty.Object)
	}
}
