package route

import (
	"cmp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema"
)

// A Question is what a route wants decided about one request.
type Question struct {
	Check
	Also []Check
	// Repeated has, once each, the checks that a list asked for again.
	Repeated []Check
	Require  []eval.Requirement
	Fresh    bool           // a permit has to wait for the sources
	Params   map[string]any // for conditions
}

// A Check is an action on an object.
type Check struct{ Object, Action string }

func (vs *values) question(r *route) (Question, error) {
	checks := checkList{}
	for i := range r.checks {
		entry := &r.checks[i]
		err := vs.forEach(entry.repeat, func() error {
			filled, err := vs.check(&entry.check)
			if err != nil {
				return err
			}
			return checks.add(filled, vs.listLength)
		})
		if err != nil {
			return Question{}, err
		}
	}
	q := Question{Check: checks.first, Also: checks.rest, Repeated: checks.repeated, Fresh: r.fresh}
	var err error
	q.Params, err = vs.params(r.params)
	if err == nil && len(r.require) > 0 {
		q.Require, err = vs.requirements(r.require, q.Object)
	}
	return q, err
}

// A checkList gathers the checks of a request. With only one, it allocates nothing.
type checkList struct {
	first          Check
	rest, repeated []Check
	// counts says how often each check was asked for. It starts with the first list.
	counts map[Check]int
}

// add takes the length of the list that the check is from, or zero.
func (l *checkList) add(c Check, listLength int) error {
	if listLength > 0 && l.counts == nil {
		l.counts = make(map[Check]int, listLength)
		l.rest = slices.Grow(l.rest, listLength)
	}
	if listLength > 0 && l.countAgain(c) {
		return nil
	}
	switch {
	case l.first == (Check{}):
		l.first = c
	case len(l.rest)+1 == maxExpanded:
		return tooMany("checks")
	default:
		l.rest = append(l.rest, c)
	}
	return nil
}

// countAgain reports whether a list has asked for a check before.
func (l *checkList) countAgain(c Check) bool {
	count := l.counts[c] + 1
	l.counts[c] = count
	if count == 2 {
		l.repeated = append(l.repeated, c)
	}
	return count > 1
}

func (vs *values) requirements(entries []requirement, object string) ([]eval.Requirement, error) {
	var all []eval.Requirement
	for i := range entries {
		entry := &entries[i]
		err := vs.forEach(entry.repeat, func() error {
			if len(all) == maxExpanded {
				return tooMany("requirements")
			}
			from, fromErr := vs.end(entry.from, object)
			to, toErr := vs.end(entry.to, object)
			all = append(all, eval.Requirement{Name: entry.name, Path: entry.path, From: from, To: to})
			return cmp.Or(fromErr, toErr)
		})
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

func (vs *values) check(c *check) (Check, error) {
	object, err := vs.entity(c.object)
	if err != nil {
		return Check{}, err
	}
	action, err := vs.expand(c.action)
	if err != nil {
		return Check{}, err
	}
	if len(c.action.variables) > 0 && schema.CheckAction(action) != nil {
		return Check{}, inbound.Refuse("the request does not spell an action")
	}
	return Check{Object: object, Action: action}, nil
}

func (vs *values) end(e end, object string) (string, error) {
	switch e.word {
	case subjectWord:
		return vs.who.Subject, nil
	case objectWord:
		return object, nil
	}
	return vs.entity(e.entity)
}

func (vs *values) entity(t template) (string, error) {
	entity, err := vs.expand(t)
	if err != nil {
		return "", err
	}
	return entity, inbound.AsRefusal(schema.CheckID(idOf(entity)))
}

func idOf(entity string) string { return entity[strings.IndexByte(entity, ':')+1:] }
