package route

import (
	"errors"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/settings"
)

// A scope has the names that a part of a route can use, and notes those that it does use.
type scope struct {
	pattern
	groups  map[string]variable // the named groups of where
	aliases []*aliasSet
	stages  stage
	// manyObjects is for a route with its own each.
	manyObjects bool

	// entry and purpose go with each read that is noted.
	entry   *repeat
	purpose purpose
	reads   *reads
}

// A read is one use of a variable. What a closed route accepts follows from its reads.
type read struct {
	variable
	purpose purpose
	entry   *repeat // nil outside an entry that has each or if_given
}

type reads []read

// A purpose is what a route does with a variable.
type purpose uint8

const (
	toUse  purpose = iota // its value goes into a check, an effect or a choice
	toTest                // where or aliases test its value
	toList                // it is a list, whose elements are used
)

var stageHomes = map[stage]string{atPermit: "on_success and filter", atAnswer: "on_success and check_answer", atItem: "each and filter"}

var errManyObjects = errors.New("a route with its own each has no one object; give this entry an each, and write its entity with {item}")

func newScope(p pattern, spec *settings.Route) scope {
	return scope{pattern: p, groups: map[string]variable{}, manyObjects: spec.Each != "", reads: &reads{}}
}

func (s scope) with(stages stage) scope {
	s.stages = stages
	return s
}

func (s scope) reading(p purpose) scope {
	s.purpose = p
	return s
}

// variable resolves a name, and notes that the route reads it.
func (s scope) variable(name string) (variable, error) {
	v, err := s.resolve(name)
	if err == nil {
		s.note(v)
	}
	return v, err
}

func (s scope) note(v variable) {
	switch {
	case v.source == fromGroup:
		s.note(v.group.variable)
	case v.aliases != nil:
		for _, member := range v.aliases.members {
			s.note(member)
		}
	default:
		*s.reads = append(*s.reads, read{variable: v, purpose: s.purpose, entry: s.entry})
	}
}

func (s scope) resolve(name string) (variable, error) {
	v, err := parseVariable(name, s.pattern)
	if err == nil {
		v.aliases = s.aliasesOf(v)
		return v, nil
	}
	v, found := s.groups[name]
	if !found {
		v, found = parseLaterVariable(name)
		v.aliases = s.aliasesOf(v)
	}
	switch {
	case !found && s.stages != 0:
		return v, fmt.Errorf("%w; nor is it a named group of where, subject, object, response.body.x, response.header.x or item.x", err)
	case !found:
		return v, err
	case v.stage()&^s.stages != 0:
		return v, fmt.Errorf("{%s} has no value here; it is for %s", name, stageHomes[v.stage()])
	case v.source == fromObject && s.manyObjects:
		return v, errManyObjects
	}
	return v, nil
}

// uses returns the reads that put a variable's value to use.
func (all reads) uses(v variable) reads {
	return slices.DeleteFunc(slices.Clone(all), func(r read) bool { return r.purpose != toUse || r.place() != v.place() })
}

// isOptional reports whether a variable is used only by entries that if_given can skip.
func (all reads) isOptional(v variable) bool {
	uses := all.uses(v)
	return len(uses) > 0 && !slices.ContainsFunc(uses, func(r read) bool { return !r.entry.canSkip() })
}

func (all reads) anyFrom(sources ...source) bool {
	return slices.ContainsFunc(all, func(r read) bool { return r.isFrom(sources...) })
}
