package route

import (
	"maps"
	"net/url"
	"regexp"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
)

// A restriction is one entry of where.
type restriction struct {
	variable
	allowed *regexp.Regexp
	// optional lets the value be absent, as if_given does for every entry that uses it.
	optional bool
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

// laterStages returns those of which the route's where can speak.
func laterStages(spec *settings.Route) stage {
	var stages stage
	if spec.OnSuccess != nil && spec.Answer == 0 || spec.CheckAnswer != nil {
		stages |= atAnswer
	}
	if spec.Filter != nil || spec.HasEach() {
		stages |= atItem
	}
	return stages
}

// compileWhere also adds the expressions' named groups to the scope.
func (c compiler) compileWhere(field string, spec *settings.Route) {
	tested := c.scope.with(laterStages(spec)).reading(toTest)
	tested.groups = nil
	for _, name := range slices.Sorted(maps.Keys(spec.Where)) {
		field := field + "." + name
		v, err := tested.variable(name)
		c.problems.Add(field, err)
		if c.public && v.source == fromClaim {
			c.problems.Addf(field, "a public route reads no token, so it has no claims")
		}
		// Alone first, so that an unbalanced expression cannot break out of the anchors.
		allowed, err := regexp.Compile(spec.Where[name])
		if err == nil {
			allowed, err = regexp.Compile(`\A(?:` + spec.Where[name] + `)\z`)
		}
		c.problems.Add(field, err)
		if err == nil {
			w := &restriction{variable: v, allowed: allowed}
			c.where = append(c.where, w)
			c.addGroups(field, w, spec)
		}
	}
}

func (c compiler) addGroups(field string, w *restriction, spec *settings.Route) {
	everything := c.scope.with(atPermit | laterStages(spec))
	for i, group := range w.allowed.SubexpNames() {
		_, err := everything.resolve(group)
		switch {
		case group == "":
		case err == nil && (spec.HasAnswerKeys() || spec.HasEach()):
			c.problems.Addf(field, "{%s} has two meanings on this route; give this group another name", group)
		case c.scope.groups[group].group == nil:
			c.scope.groups[group] = variable{name: group, source: fromGroup, group: w, segment: i}
		}
	}
}

// shareWhere says where each restriction applies, once all of the route's reads are known.
// A route can have several lists. A restriction on item is for those that use its variable, or for all if none does.
func (c compiler) shareWhere() {
	c.answering.where = nil
	for _, w := range c.where {
		uses := c.scope.reads.uses(w.variable)
		isFor := func(entry *repeat) bool {
			return len(uses) == 0 || slices.ContainsFunc(uses, func(r read) bool { return r.entry == entry })
		}
		if w.source != fromItem || isFor(nil) { // the filter is the one list that is not an entry's
			c.answering.where = append(c.answering.where, w)
		}
		if w.source != fromItem {
			w.optional = c.scope.reads.isOptional(w.variable)
			continue
		}
		for _, entry := range c.repeats {
			if entry.list != nil && isFor(entry) {
				entry.where = append(entry.where, w)
				c.scope.within(entry).reading(toTest).note(w.variable)
			}
		}
	}
}

// restricted reports whether where limits a variable's values.
func (r *route) restricted(v variable) bool {
	return v.source == fromGroup || slices.ContainsFunc(r.where, func(w *restriction) bool { return w.place() == v.place() })
}

// restrict applies those of the restrictions whose values are there by now.
func (vs *values) restrict(where []*restriction) error {
	for _, w := range where {
		if !vs.has(&w.variable) {
			continue
		}
		if w.optional {
			given, err := vs.isGiven(w.variable)
			if err != nil {
				return err
			}
			if !given {
				continue
			}
		}
		value, err := vs.get(&w.variable)
		if err != nil {
			return err
		}
		if !w.allowed.MatchString(value) {
			return inbound.Refuse("{%s} is not in the form that this route requires", w.name)
		}
	}
	return nil
}
