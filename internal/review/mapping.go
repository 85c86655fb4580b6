package review

import (
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/settings"
)

// mappingOf returns all by which a route turns requests into checks, for a digest. That is compared with
// the digest of a running sidecar, which may be older. So a key that older ones lack adds nothing unless it is used.
func mappingOf(route *settings.Route, accept *settings.Accept) []any {
	type requirement struct{ Path, From, To string }
	var required []requirement
	for _, r := range route.Require {
		required = append(required, requirement{r.Path, r.From, r.To})
	}
	mapping := []any{strings.Join(route.Match, "\n"), route.Where, route.Checks(), required, route.Context}

	newer := []any{repeatsOf(route), choicesOf(route), route.Each, route.Aliases, route.Accept, accept, route.CheckAnswer, route.Narrow}
	if digest(newer...) != digest(nil, nil, "", nil, nil, nil, nil, nil) {
		mapping = append(mapping, newer)
	}
	return mapping
}

// repeatsOf is nil if no entry of also or require has each or if_given.
func repeatsOf(route *settings.Route) (repeats []settings.Repeat) {
	for _, a := range route.Also {
		repeats = append(repeats, a.Repeat)
	}
	for _, r := range route.Require {
		repeats = append(repeats, r.Repeat)
	}
	if slices.ContainsFunc(repeats, func(r settings.Repeat) bool { return r != settings.Repeat{} }) {
		return repeats
	}
	return nil
}

// choicesOf leaves out the folders of files, which differ between two copies of one project.
func choicesOf(route *settings.Route) map[string][]settings.Choice {
	choices := maps.Clone(route.Select)
	for name, listed := range choices {
		choices[name] = slices.Clone(listed)
		for i := range listed {
			choices[name][i].File = filepath.Base(listed[i].File)
		}
	}
	return choices
}
