package route

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	// maxChoices is more operations than one route should stand for.
	maxChoices = 1000
	// maxChoiceFileBytes is as long as a body can be without max_body.
	maxChoiceFileBytes = 1 << 20
)

// A selector is one entry of select.
type selector struct {
	variable
	exact map[value]bool
	files map[string]bool // their texts, trimmed
	// all has a value for each of the two kinds.
	all []value
	// only is the value, if there is just one and it is exact. Among many routes, the maps are seldom in the processor's cache.
	only value
}

// trim takes off the white space of JSON and GraphQL. Any other could mean something to the service.
func trim(text string) string { return strings.Trim(text, " \t\r\n") }

func (s *selector) takes(v value) bool {
	if s.only.kind != isAbsent {
		return v == s.only
	}
	return s.exact[v] || len(s.files) > 0 && v.kind == isText && s.files[trim(v.text)]
}

func (s *selector) overlaps(other *selector) bool {
	return slices.ContainsFunc(s.all, other.takes) || slices.ContainsFunc(other.all, s.takes)
}

func (r *route) selectsBy(sources ...source) bool {
	return slices.ContainsFunc(r.selectors, func(s selector) bool { return s.isFrom(sources...) })
}

// bodyLast orders variables, so that a route which can be chosen without the body is.
func bodyLast(a, b variable) int {
	rank := func(v variable) int {
		if v.isFrom(fromBody, fromForm) {
			return 1
		}
		return 0
	}
	return cmp.Compare(rank(a), rank(b))
}

func (c compiler) compileSelect(field string, spec map[string][]settings.Choice) {
	if len(spec) > maxEntries {
		c.problems.Addf(field, "select takes at most %d variables", maxEntries)
		return
	}
	for _, name := range slices.Sorted(maps.Keys(spec)) {
		field := field + "." + name
		v, err := c.scope.variable(name)
		c.problems.Add(field, err)
		// Routes are told apart by places, and each has its own aliases.
		v.aliases, v.noTwins = nil, true
		s := selector{variable: v, exact: map[value]bool{}, files: map[string]bool{}}
		if len(spec[name]) == 0 || len(spec[name]) > maxChoices {
			c.problems.Addf(field, "select gives a variable from 1 to %d values", maxChoices)
			continue
		}
		for _, choice := range spec[name] {
			c.compileChoice(field, choice, &s)
		}
		if len(s.all) == 1 && len(s.files) == 0 {
			s.only = s.all[0]
		}
		c.selectors = append(c.selectors, s)
	}
	slices.SortStableFunc(c.selectors, func(a, b selector) int { return bodyLast(a.variable, b.variable) })
}

func (c compiler) compileChoice(field string, spec settings.Choice, s *selector) {
	switch {
	case (spec.Value == nil) == (spec.File == ""):
		c.problems.Addf(field, "a value of select is text, a number, true, false, null or {file: NAME}")
	case spec.Value != nil:
		v := literalValue(*spec.Value, s.isFrom(fromBody, fromClaim))
		s.exact[v] = true
		s.all = append(s.all, v)
	default:
		data, err := textfile.Read(spec.File, maxChoiceFileBytes, new(problem.List)) // a wrong guess at its encoding can only refuse requests
		text := trim(string(data))
		if err != nil {
			c.problems.Addf(field, "%v", err)
		} else if text == "" {
			c.problems.Addf(field, "%s is empty", spec.File)
		}
		s.files[text] = true
		s.all = append(s.all, textValue(text))
	}
}

// literalValue has a type only for a place that has types. Anywhere else, 1 and "1" are the same text.
func literalValue(l yamlfile.Literal, typed bool) value {
	switch {
	case !typed || !l.Bare:
		return textValue(l.Text)
	case l.Text == "null":
		return value{kind: isNull}
	}
	return value{kind: kindOf(l.Text[0]), text: l.Text}
}

// isDisjoint reports whether no request can fit both routes.
func (r *route) isDisjoint(other *route) bool {
	for i := range r.selectors {
		for j := range other.selectors {
			a, b := &r.selectors[i], &other.selectors[j]
			if a.place() == b.place() && !a.overlaps(b) {
				return true
			}
		}
	}
	return false
}

func (vs *values) fits(r *route) (bool, error) {
	for i := range r.selectors {
		s := &r.selectors[i]
		found, err := vs.search(&s.variable)
		if err != nil || !s.takes(found) {
			return false, err
		}
	}
	return true, nil
}
