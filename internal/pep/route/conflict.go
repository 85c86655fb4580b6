package route

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// An overlap says how the requests that two patterns match lie to each other.
type overlap uint8

const (
	same overlap = 0
	// The first is narrower in some place, or wider in some place. With both, neither is more specific.
	narrower, wider overlap = 1, 2
	crossing                = narrower | wider
	// apart has every bit, so that it survives being joined with any other.
	apart overlap = 7
)

// conflict explains why route cannot join those already added, or returns nil.
func (r *router) conflict(added *route) error {
	var earliest *route
	var how overlap
	for key, t := range r.trees {
		if key.host != added.pattern.host || compareMethods(key.method, added.pattern.method) == apart {
			continue
		}
		t.visitNear(added.pattern.parts, func(other *route) {
			o := compare(&added.pattern, &other.pattern)
			if (o == same || o == crossing) && (earliest == nil || other.index < earliest.index) {
				earliest, how = other, o
			}
		})
	}
	switch {
	case earliest == nil:
		return nil
	case how == same:
		return fmt.Errorf("%q conflicts with routes[%d], %q: they match the same requests", added.text, earliest.index, earliest.text)
	}
	return fmt.Errorf("%q conflicts with routes[%d], %q: both match %s, and neither is more specific; narrow one of them",
		added.text, earliest.index, earliest.text, commonRequest(&added.pattern, &earliest.pattern))
}

// visitNear visits at least the routes that share a path with parts.
func (t *tree) visitNear(parts []part, visit func(*route)) {
	if t == nil {
		return
	}
	if t.rest != nil {
		visit(t.rest)
	}
	if t.end != nil && (len(parts) == 0 || parts[0].rest) {
		visit(t.end)
	}
	if len(parts) == 0 {
		return
	}
	first := parts[0]
	if !first.rest {
		parts = parts[1:]
	}
	if first.wild {
		for _, child := range t.literals {
			child.visitNear(parts, visit)
		}
	} else {
		t.literals[first.literal].visitNear(parts, visit)
	}
	for _, b := range t.variables {
		b.tree.visitNear(parts, visit)
	}
}

func compare(a, b *pattern) overlap {
	o := compareMethods(a.method, b.method)
	for i := range min(len(a.parts), len(b.parts)) {
		switch x, y := a.parts[i], b.parts[i]; {
		case x.rest && y.rest:
			return o
		case x.rest:
			return o | wider
		case y.rest:
			return o | narrower
		default:
			o |= compareParts(x, y)
		}
	}
	if len(a.parts) != len(b.parts) {
		return apart
	}
	return o
}

func compareMethods(a, b string) overlap {
	switch {
	case a == b:
		return same
	case a == "" || a == http.MethodGet && b == http.MethodHead:
		return wider
	case b == "" || b == http.MethodGet && a == http.MethodHead:
		return narrower
	}
	return apart
}

func compareParts(a, b part) overlap {
	// As in ServeMux, a segment that is just %2F conflicts with no variable.
	covers := func(variable, fixed part) bool { return fixed.literal != "/" && variable.takes(fixed.literal) }
	switch {
	case a.wild && b.wild:
		return compareText(a.prefix, b.prefix, strings.HasPrefix) | compareText(a.suffix, b.suffix, strings.HasSuffix)
	case a.wild && covers(a, b):
		return wider
	case b.wild && covers(b, a):
		return narrower
	case a == b:
		return same
	}
	return apart
}

func compareText(a, b string, extends func(long, short string) bool) overlap {
	switch {
	case a == b:
		return same
	case extends(a, b):
		return narrower
	case extends(b, a):
		return wider
	}
	return apart
}

// commonRequest spells a request that two patterns, which are not apart, both match.
func commonRequest(a, b *pattern) string {
	longer := func(x, y string) string {
		if len(x) > len(y) {
			return x
		}
		return y
	}
	at := func(p *pattern, i int) part { return p.parts[min(i, len(p.parts)-1)] }
	request := cmp.Or(longer(a.method, b.method), http.MethodGet) + " " + a.host
	for i := range max(len(a.parts), len(b.parts)) {
		x, y := at(a, i), at(b, i)
		segment := x.literal + y.literal
		if x.wild && y.wild {
			segment = longer(x.prefix, y.prefix) + "x" + longer(x.suffix, y.suffix)
		} else if x == y {
			segment = x.literal
		}
		request += "/" + url.PathEscape(segment)
	}
	return request
}
