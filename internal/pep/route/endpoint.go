package route

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/pep/protocol"
)

// An endpoint is a pattern, with the routes that share it. If there are several, select chooses among them.
type endpoint struct {
	pattern  *pattern
	protocol protocol.Protocol
	routes   []*route
	// indexes lead to the few routes that can fit a request. Each route is in one of them.
	indexes []*index

	// needsCredential says that the route cannot be chosen until the subject is known. Nobody else may make the sidecar wait for a body.
	needsCredential bool
	// maxBody is that of the last route. If it matters before one is chosen, all have the same.
	maxBody int
	// Each of these is true if it is of any route.
	guarded, encodedSlash bool
	// need and monitorNeed are the most that any route needs of the answer.
	need, monitorNeed inbound.Need
}

// An index finds routes by their values, trimmed, for one variable.
type index struct {
	variable
	routes map[string][]*route
}

// add fails if a request could fit the route and an earlier one, or could not be read for both.
func (e *endpoint) add(added *route) error {
	for _, other := range e.routes {
		switch {
		case len(added.selectors)+len(other.selectors) == 0:
			return fmt.Errorf("%q conflicts with routes[%d], %q: they match the same requests", added.text, other.index, other.text)
		case added.protocol.Traits().Name != other.protocol.Traits().Name:
			return fmt.Errorf("%q conflicts with routes[%d], %q: routes that share a pattern need the same protocol", added.text, other.index, other.text)
		case !added.isDisjoint(other):
			return fmt.Errorf("%q conflicts with routes[%d], %q: both need a select on one variable, with no value in common",
				added.text, other.index, other.text)
		}
	}
	e.routes = append(e.routes, added)
	e.maxBody = added.maxBody
	e.guarded = e.guarded || !added.public
	e.encodedSlash = e.encodedSlash || added.encodedSlash
	e.need = max(e.need, added.answering.Need(false))
	e.monitorNeed = max(e.monitorNeed, added.answering.Need(true))
	e.needsCredential = e.needsCredential || added.protocol.Traits().GovernsPath || added.selectsBy(fromBody, fromForm, fromClaim)
	return nil
}

// misfit explains why a route cannot share an endpoint that chooses by the body or by a claim.
func (e *endpoint) misfit(r *route) error {
	switch first := e.routes[0]; {
	case !e.needsCredential:
		return nil
	case r.public:
		return fmt.Errorf("the routes of %q are chosen by the body or a claim, which takes a credential, so none can be public", r.text)
	case r.maxBody != first.maxBody:
		return fmt.Errorf("the body is read before a route of %q is chosen, so this one needs the max_body of routes[%d]", r.text, first.index)
	}
	return nil
}

// buildIndexes files each route under that one of its variables which tells the most routes apart.
func (e *endpoint) buildIndexes() {
	distinct := map[place]map[value]bool{}
	for _, r := range e.routes {
		for _, s := range r.selectors {
			if distinct[s.place()] == nil {
				distinct[s.place()] = map[value]bool{}
			}
			for _, v := range s.all {
				distinct[s.place()][v] = true
			}
		}
	}
	for _, r := range e.routes {
		if len(r.selectors) > 0 {
			e.file(r, slices.MaxFunc(r.selectors, func(a, b selector) int { return len(distinct[a.place()]) - len(distinct[b.place()]) }))
		}
	}
	slices.SortStableFunc(e.indexes, func(a, b *index) int { return bodyLast(a.variable, b.variable) })
}

func (e *endpoint) file(r *route, under selector) {
	at := slices.IndexFunc(e.indexes, func(x *index) bool { return x.place() == under.place() })
	if at < 0 {
		at = len(e.indexes)
		e.indexes = append(e.indexes, &index{variable: under.variable, routes: map[string][]*route{}})
	}
	for _, v := range under.all {
		routes := e.indexes[at].routes
		routes[trim(v.text)] = append(routes[trim(v.text)], r)
	}
}

// choose returns nil if the request fits no route. It can take the first that fits, as they are disjoint.
func (vs *values) choose(e *endpoint) (*route, error) {
	if len(e.indexes) == 0 && len(e.routes) > 0 {
		return e.routes[0], nil
	}
	for _, x := range e.indexes {
		found, err := vs.search(&x.variable)
		if err != nil {
			return nil, err
		}
		for _, candidate := range x.routes[trim(found.text)] {
			fits, err := vs.fits(candidate)
			if err != nil {
				return nil, err
			}
			if fits {
				return candidate, nil
			}
		}
	}
	return nil, nil
}
