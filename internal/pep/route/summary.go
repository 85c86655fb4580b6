package route

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/protocol/grpcproto"
)

// A Summary says what a route reads of a request, and which parts it closes.
type Summary struct {
	// Index is the route's place in the routes section.
	Index int
	// Reads names the variables, such as id, query.page and response.body.id. A key of a list's elements is body.metrics[].model_id.
	Reads []string
	// ReadsJSON and ReadsForm are about the request's body.
	ReadsJSON, ReadsForm bool
	// HasAccept is true even of an accept that closes nothing.
	HasAccept, ClosesQuery, ClosesBody bool
	// Unguarded has the values that an if_given on some other value lets through unchecked.
	Unguarded []Unguarded
	// UncheckedAliases has the keys of aliases whose value nothing checks.
	UncheckedAliases []string
	// NamesService says that the pattern's path starts with a gRPC service of the descriptors.
	NamesService bool
}

// Unguarded names a value, and the if_given of the entry that uses it.
type Unguarded struct{ Value, IfGiven string }

func (c compiler) summary(descriptors *grpcproto.Descriptors) Summary {
	all := *c.scope.reads
	s := Summary{
		Index: c.index, ReadsJSON: all.anyFrom(fromBody), ReadsForm: all.anyFrom(fromForm),
		HasAccept: c.accept.stated, ClosesQuery: c.accept.query.closed, ClosesBody: c.accept.body.closed,
		Unguarded: c.unguarded(), UncheckedAliases: c.uncheckedAliases(),
		NamesService: descriptors.HasService(c.pattern.parts[0].literal),
	}
	for _, r := range all {
		if r.source == fromItem && r.entry.hasList() {
			r.name = r.entry.list.name + "[]" + strings.TrimPrefix(r.name, itemWord)
		}
		s.Reads = append(s.Reads, r.name)
	}
	s.Reads = sortedSet(s.Reads)
	return s
}

// unguarded finds the likely slips in if_given. An entry that does not use the value which it tests is fine
// if what it does use is checked anyway, as in "to change the owner, one must manage the document".
func (c compiler) unguarded() (found []Unguarded) {
	all := *c.scope.reads
	for _, r := range all {
		if r.purpose != toUse || !r.entry.canSkip() || !r.isFrom(ifGivenSources...) || all.usesItsGuard(r.entry) {
			continue
		}
		isCertain := func(use read) bool { return !use.entry.canSkip() || use.entry.ifGiven.isAt(r.place()) }
		if !slices.ContainsFunc(all.uses(r.variable), isCertain) {
			found = append(found, Unguarded{Value: r.name, IfGiven: r.entry.ifGiven.name})
		}
	}
	return slices.Compact(found)
}

// usesItsGuard reports whether an entry reads the value of its if_given for more than that test.
func (all reads) usesItsGuard(entry *repeat) bool {
	if entry.ifGiven == &anyElement {
		return true
	}
	uses := slices.DeleteFunc(all.uses(*entry.ifGiven), func(use read) bool { return use.entry != entry })
	return len(uses) > 1
}

// uncheckedAliases leaves out a set with a part of the path, which ties the other places to something that is accepted anyway.
func (c compiler) uncheckedAliases() (names []string) {
	for _, set := range c.aliases {
		if c.public || len(set.members) == 0 || set.hasFrom(fromSegment) || set.hasFrom(fromRest) {
			continue
		}
		first := set.members[0]
		isTested := slices.ContainsFunc(c.where, func(w *restriction) bool { return w.aliases == set })
		if !isTested && len(c.scope.reads.uses(first)) == 0 {
			names = append(names, first.name)
		}
	}
	return names
}
