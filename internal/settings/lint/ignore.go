package lint

import (
	"fmt"
	"iter"
	"regexp"
	"slices"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// routeOrRule finds the start of a field that lies within something that takes ignore.
var routeOrRule = regexp.MustCompile(`^(routes|policy\.rules)\[\d+\]`)

// An ignored is a name under ignore, and the route or the rule where it stands.
type ignored struct{ place, name string }

// Unignored returns the warnings that no route or rule accepts, and one for each name under ignore that does nothing.
// wasSought reports whether this load looked for a kind of warning. If it did not, it cannot judge an ignore.
func Unignored(file *settings.File, warnings problem.List, wasSought func(*warning.Kind) bool) problem.List {
	needed := map[ignored]bool{}
	for _, entry := range ignores(file) {
		needed[entry] = false
	}
	var kept problem.List
	for _, w := range warnings {
		accepted := false
		for _, field := range []string{w.Field, w.Related} {
			entry := ignored{routeOrRule.FindString(field), w.Name}
			if _, listed := needed[entry]; listed && w.Name != "" {
				needed[entry], accepted = true, true
			}
		}
		if !accepted {
			kept = append(kept, w)
		}
	}

	kinds := warning.All()
	var names []string
	for _, kind := range kinds {
		names = append(names, kind.Name)
	}
	for field, entry := range ignores(file) {
		at := slices.Index(names, entry.name)
		switch {
		case at < 0 && wasSought(warning.UnknownIgnore):
			kept.Warnf(warning.UnknownIgnore, field, "no warning is named %.80q%s", entry.name, problem.DidYouMean(entry.name, names))
		case at >= 0 && !needed[entry] && wasSought(kinds[at]):
			kept.Warnf(warning.NeedlessIgnore, field, "%s raises no warning %s; take it out of ignore", entry.place, entry.name)
		}
	}
	return kept
}

// ignores yields each name under ignore, with its field.
func ignores(file *settings.File) iter.Seq2[string, ignored] {
	return func(yield func(string, ignored) bool) {
		each := func(list string, index int, names []string) bool {
			for j, name := range names {
				place := fmt.Sprintf("%s[%d]", list, index)
				if !yield(fmt.Sprintf("%s.ignore[%d]", place, j), ignored{place, name}) {
					return false
				}
			}
			return true
		}
		for i := range file.Routes {
			if !each("routes", i, file.Routes[i].Ignore) {
				return
			}
		}
		for i := range file.Policy.Rules {
			if !each("policy.rules", i, file.Policy.Rules[i].Ignore) {
				return
			}
		}
	}
}
