package route

import (
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/settings"
)

// An aliasSet has the places of one value.
type aliasSet struct {
	members []variable
	// optional lets all of them be absent, as if_given does for every entry that uses the value.
	optional bool
}

// aliasSources are those that a client writes. With any other, its own value could stand in for one that it must not choose.
var aliasSources = []source{fromSegment, fromRest, fromQuery, fromHeader, fromBody, fromForm, fromItem}

func (c compiler) compileAliases(field string, spec *settings.Route) []*aliasSet {
	if len(spec.Aliases) > maxEntries {
		c.problems.Addf(field, "aliases takes at most %d entries", maxEntries)
		return nil
	}
	tested := c.scope.reading(toTest)
	if spec.HasEach() {
		tested = tested.with(atItem)
	}
	var sets []*aliasSet
	taken := map[place]bool{}
	for _, name := range slices.Sorted(maps.Keys(spec.Aliases)) {
		field, others := field+"."+name, spec.Aliases[name]
		if len(others) == 0 || len(others) > maxEntries {
			c.problems.Addf(field, "an entry of aliases lists from 1 to %d other places, as in {id: [body.id]}", maxEntries)
			continue
		}
		set := &aliasSet{}
		for _, name := range append([]string{name}, others...) {
			v, err := tested.variable(name)
			switch {
			case err != nil:
				c.problems.Add(field, err)
			case !v.isFrom(aliasSources...):
				c.problems.Addf(field, "{%s} cannot have an alias or be one: only the path, query, headers and body can", name)
			case taken[v.place()]:
				c.problems.Addf(field, "{%s} stands twice in aliases", name)
			default:
				taken[v.place()] = true
				v.noTwins = true
				set.members = append(set.members, v)
			}
		}
		sets = append(sets, set)
	}
	return sets
}

func (s scope) aliasesOf(v variable) *aliasSet {
	for _, set := range s.aliases {
		if set.has(v.place()) {
			return set
		}
	}
	return nil
}

func (set *aliasSet) has(p place) bool {
	return slices.ContainsFunc(set.members, func(member variable) bool { return member.place() == p })
}

func (set *aliasSet) hasFrom(from source) bool {
	return slices.ContainsFunc(set.members, func(member variable) bool { return member.source == from })
}

func (set *aliasSet) hasItem() bool { return set != nil && set.hasFrom(fromItem) }

// checkAliases makes the places agree, even those of a value that nothing else reads.
func (vs *values) checkAliases(sets []*aliasSet) error {
	for _, set := range sets {
		if set.hasItem() {
			continue // it is checked at each element
		}
		found, err := vs.agreed(set)
		if err != nil {
			return err
		}
		if !found.isGiven() && !set.optional {
			return noValue(&set.members[0])
		}
	}
	return nil
}

// agreed returns the value that all the places which are present have.
func (vs *values) agreed(set *aliasSet) (value, error) {
	var first *variable
	var agreed value
	for i := range set.members {
		member := &set.members[i]
		found, err := vs.fromAlias(set, member)
		switch {
		case err != nil:
			return value{}, err
		case found.kind == isAbsent:
		case found.kind != isNull && !found.canBeID():
			return value{}, notAnID(member)
		case first == nil:
			first, agreed = member, found
		case found.text != agreed.text:
			return value{}, inbound.Refuse("{%s} and {%s} must be the same", first.name, member.name)
		}
	}
	return agreed, nil
}

// fromAlias is lookUp, but that the set's other members account for the rest of the request.
func (vs *values) fromAlias(set *aliasSet, member *variable) (value, error) {
	if set.hasFrom(fromBody) && set.hasFrom(fromForm) && member.isFrom(fromBody, fromForm) {
		// The body is one of the two. If its type is malformed, reading it as JSON refuses it.
		mediaType, _, _ := vs.request.BodyType()
		if isForm := mediaType == inbound.FormType; isForm != (member.source == fromForm) {
			return value{}, nil
		}
	}
	if member.source == fromForm {
		return vs.fromForm(member, !set.has(place{source: fromQuery, key: member.key}))
	}
	return vs.lookUp(member)
}

func notAnID(v *variable) error {
	return inbound.Refuse("{%s} must be a number, or text that is not empty", v.name)
}
