package route

import (
	"fmt"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// A scope holds the names that a template can use.
type scope struct {
	pattern
	groups map[string]variable // the named groups of where
	stages stage
}

// A stage is when a variable gets its value. The zero stage is the request.
type stage uint8

const (
	atPermit stage = 1 << iota // {subject} and {object}
	atAnswer                   // {response.*}
	atItem                     // {item.*}
)

var stageHomes = map[stage]string{atPermit: "on_success and filter", atAnswer: "on_success and check_answer", atItem: "filter"}

func (s scope) with(stages stage) scope {
	s.stages = stages
	return s
}

func (v variable) stage() stage {
	switch v.source {
	case fromSubject, fromObject:
		return atPermit
	case fromResponseBody, fromResponseHeader:
		return atAnswer
	case fromItem:
		return atItem
	case fromGroup:
		return v.group.stage()
	}
	return 0
}

// isLate reports whether a value comes from the backend.
func (v variable) isLate() bool { return v.stage() > atPermit }

func (s scope) variable(name string) (variable, error) {
	v, err := parseVariable(name, s.pattern)
	if err == nil {
		return v, nil
	}
	v, found := s.groups[name]
	if !found {
		v, found = parseLaterVariable(name)
	}
	switch {
	case !found && s.stages != 0:
		return v, fmt.Errorf("%w; nor is it a named group of where, subject, object, response.body.x, response.header.x or item.x", err)
	case !found:
		return v, err
	case v.stage()&^s.stages != 0:
		return v, fmt.Errorf("{%s} has no value here; it is for %s", name, stageHomes[v.stage()])
	}
	return v, nil
}

func parseLaterVariable(name string) (variable, bool) {
	v, parts := variable{name: name}, strings.Split(name, ".")
	switch {
	case slices.Contains(parts, ""):
		return v, false
	case name == subjectWord:
		v.source = fromSubject
	case name == objectWord:
		v.source = fromObject
	case parts[0] == itemWord:
		v.source, v.path = fromItem, parts[1:]
	case strings.HasPrefix(name+".", "response.body."):
		v.source, v.path = fromResponseBody, parts[2:]
	case strings.HasPrefix(name, "response.header."):
		v.source, v.key = fromResponseHeader, strings.ToLower(strings.Join(parts[2:], "."))
	default:
		return v, false
	}
	return v, true
}

const itemWord = "item"

// A restriction is one entry of where.
type restriction struct {
	variable
	allowed *regexp.Regexp
}

// part returns the text of a group in a value that has passed the restriction.
func (w *restriction) part(value string, index int) string {
	found := w.allowed.FindStringSubmatch(value)
	if found == nil {
		return ""
	}
	// A route decodes the id in a request's path, and the two must agree.
	if w.source == fromResponseHeader && (w.key == "location" || w.key == "content-location") {
		decoded, _ := url.PathUnescape(found[index]) // empty, and so missing, after an error
		return decoded
	}
	return found[index]
}

// compileWhere returns the scope of the route's checks.
func (r *route) compileWhere(field string, spec *settings.Route, problems *problem.List) scope {
	s, stages := scope{pattern: r.pattern, groups: map[string]variable{}}, stage(0)
	if spec.OnSuccess != nil && spec.Answer == 0 || spec.CheckAnswer != nil {
		stages |= atAnswer
	}
	if spec.Filter != nil {
		stages |= atItem
	}
	for _, name := range slices.Sorted(maps.Keys(spec.Where)) {
		field := field + ".where." + name
		v, err := scope{pattern: r.pattern, stages: stages}.variable(name)
		problems.Add(field, err)
		if r.public && v.source == fromClaim {
			problems.Addf(field, "a public route reads no token, so it has no claims")
		}
		// Alone first, so that an unbalanced expression cannot break out of the anchors.
		allowed, err := regexp.Compile(spec.Where[name])
		if err == nil {
			allowed, err = regexp.Compile(`\A(?:` + spec.Where[name] + `)\z`)
		}
		problems.Add(field, err)
		if err != nil {
			continue
		}
		w := &restriction{v, allowed}
		r.where = append(r.where, w)
		for i, group := range allowed.SubexpNames() {
			_, err := s.with(atPermit | stages).variable(group)
			switch {
			case group == "":
			case err == nil && spec.HasAnswerKeys():
				problems.Addf(field, "{%s} has two meanings on this route; give this group another name", group)
			case s.groups[group].group == nil:
				s.groups[group] = variable{name: group, source: fromGroup, group: w, segment: i}
			}
		}
	}
	for _, p := range r.pattern.parts {
		if spec.HasAnswerKeys() && (p.name == subjectWord || p.name == objectWord) || spec.Filter != nil && p.name == itemWord {
			problems.Addf(field+".match", "{%s} has two meanings on this route; give the pattern's variable another name", p.name)
		}
	}
	return s
}

// restricted reports whether where limits a variable's values.
func (r *route) restricted(v variable) bool {
	return v.source == fromGroup || slices.ContainsFunc(r.where, func(w *restriction) bool {
		return w.source == v.source && w.key == v.key && w.segment == v.segment && slices.Equal(w.path, v.path)
	})
}
