package lint

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
)

// An effect is an entry of forget, remove or add.
type effect struct {
	route      *settings.Route
	field, key string
	// ends are the one entity of a forget, or the two of a relationship, as templates.
	ends  []string
	label string
	settings.Repeat
}

// effectsOf leaves out those that are malformed, which are errors elsewhere.
func effectsOf(index int, route *settings.Route) (all []effect) {
	if route.OnSuccess == nil {
		return nil
	}
	note := func(key string, i int, text string, repeat settings.Repeat) {
		e := effect{route: route, field: fmt.Sprintf("routes[%d].on_success.%s[%d]", index, key, i), key: key, Repeat: repeat}
		switch words := strings.Fields(text); {
		case key == "forget":
			e.ends = []string{strings.TrimSpace(text)}
		case len(words) == 3:
			e.ends, e.label = []string{words[0], words[2]}, words[1]
		default:
			return
		}
		all = append(all, e)
	}
	for i, entity := range route.OnSuccess.Forget {
		note("forget", i, entity, settings.Repeat{})
	}
	for i, r := range route.OnSuccess.Remove {
		note("remove", i, r.Edge, r.Repeat)
	}
	for i, a := range route.OnSuccess.Add {
		note("add", i, a.Edge, a.Repeat)
	}
	return all
}

// looseEffects finds effects that a client could aim at something that was never checked.
func (l *linter) looseEffects(index int, route *settings.Route) {
	takesID := false
	for _, e := range effectsOf(index, route) {
		if slices.ContainsFunc(e.ends, e.hasResponseID) {
			takesID = true
		} else if !slices.ContainsFunc(e.ends, e.isChecked) {
			l.warnings.Warnf(warning.UncheckedEffect, e.field, "this effect names neither an object that the route checks "+
				"nor an id from the answer, so a permit for one thing changes another; check that entity with also")
		}
	}
	if takesID && route.Protocol == "" { // a protocol has only one kind of success
		l.statusesWithAnID(fmt.Sprintf("routes[%d].on_success", index), route.OnSuccess.Status)
	}
}

var namedGroup = regexp.MustCompile(`\(\?P?<(\w+)>`)

func (e effect) hasResponseID(end string) bool {
	isOfAnswer := func(name string) bool {
		return strings.HasPrefix(name, "response.") || isItem(name) && strings.HasPrefix(e.Each, "response.")
	}
	return slices.ContainsFunc(variablesIn(e.route, end), isOfAnswer)
}

// sourceOf returns the variable whose entry of where has a named group. Any other name is its own source.
func sourceOf(route *settings.Route, group string) string {
	for name, expression := range route.Where {
		if slices.ContainsFunc(namedGroup.FindAllStringSubmatch(expression, -1), func(found []string) bool { return found[1] == group }) {
			return name
		}
	}
	return group
}

func isItem(name string) bool { return name == "item" || strings.HasPrefix(name, "item.") }

var variable = regexp.MustCompile(`\{([^{}]+)\}`)

// variablesIn returns those from which a template takes its values.
func variablesIn(route *settings.Route, template string) (names []string) {
	for _, found := range variable.FindAllStringSubmatch(template, -1) {
		names = append(names, sourceOf(route, found[1]))
	}
	return names
}

// isChecked reports whether the route has checked an end whenever the effect applies to it.
func (e effect) isChecked(end string) bool {
	end = withoutAliases(e.route, end)
	hasItem := slices.ContainsFunc(variablesIn(e.route, end), isItem)
	checks := func(entity string, r settings.Repeat) bool {
		given := withoutAliases(e.route, "{"+r.IfGiven+"}")
		sameList := r.Each == e.Each || !hasItem
		// A list that is missing gives the effect no elements either.
		skippedAlike := r.Each == e.Each && (r.IfGiven == e.IfGiven || r.IfGiven == r.Each)
		notSkipped := r.IfGiven == "" || skippedAlike || strings.Contains(end, given)
		return withoutAliases(e.route, entity) == end && sameList && notSkipped
	}
	requires := func(r settings.Requirement) bool { return checks(r.From, r.Repeat) || checks(r.To, r.Repeat) }
	return end == "{object}" || checks(e.route.Object, settings.Repeat{Each: e.route.Each}) ||
		slices.ContainsFunc(e.route.Also, func(a settings.Also) bool { return checks(a.Object, a.Repeat) }) ||
		slices.ContainsFunc(e.route.Require, requires)
}

// withoutAliases gives each value in a template its first name.
func withoutAliases(route *settings.Route, template string) string {
	for name, aliases := range route.Aliases {
		for _, alias := range aliases {
			template = strings.ReplaceAll(template, "{"+alias+"}", "{"+name+"}")
		}
	}
	return template
}

// statusesWithAnID finds statuses under which an id in the answer need not be that of a new object.
func (l *linter) statusesWithAnID(field string, statuses []string) {
	if len(statuses) == 0 {
		l.warnings.Warnf(warning.IDFromAny2xx, field, "an id comes from the answer, and every 2xx counts as success; "+
			"if the backend answers 200 for something that was already there, the effects apply to that; give status, such as 201")
	}
	for i, status := range statuses {
		if strings.HasPrefix(status, "3") {
			l.warnings.Warnf(warning.IDFromRedirect, fmt.Sprintf("%s.status[%d]", field, i),
				"an id comes from the answer, and %s is a redirect; "+
					"a service that sends a failed form back to its Referer lets the client choose that id; list only 201", status)
		}
	}
}
