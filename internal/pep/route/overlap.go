package route

import (
	"net/http"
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

// crosses reports whether a pattern overlaps one of those already added, with neither more specific.
func (r *router) crosses(added *pattern) bool {
	found := false
	for key, t := range r.trees {
		if key.host == added.host && compareMethods(key.method, added.method) != apart {
			t.visitNear(added.parts, func(other *endpoint) { found = found || compare(added, other.pattern) == crossing })
		}
	}
	return found
}

// isAmbiguous reports whether a request matches two patterns that cross. Services differ on which of them they would serve.
func (r *router) isAmbiguous(host, method string, segments []string) bool {
	if !r.hasCrossings {
		return false
	}
	matches := r.trees[treeKey{host, method}].appendMatches(make([]*endpoint, 0, 4), segments)
	matches = r.trees[treeKey{host, ""}].appendMatches(matches, segments)
	if method == http.MethodHead {
		matches = r.trees[treeKey{host, http.MethodGet}].appendMatches(matches, segments)
	}
	for i, a := range matches {
		for _, b := range matches[:i] {
			if compare(a.pattern, b.pattern) == crossing {
				return true
			}
		}
	}
	return host != "" && r.isAmbiguous("", method, segments)
}

func (t *tree) appendMatches(matches []*endpoint, segments []string) []*endpoint {
	if t == nil {
		return matches
	}
	if len(segments) == 0 {
		if t.end != nil {
			matches = append(matches, t.end)
		}
		return matches
	}
	if t.rest != nil {
		matches = append(matches, t.rest)
	}
	for i := range t.variables {
		if b := &t.variables[i]; b.part.takes(segments[0]) {
			matches = b.tree.appendMatches(matches, segments[1:])
		}
	}
	return t.literals[segments[0]].appendMatches(matches, segments[1:])
}

// visitNear visits at least the endpoints that share a path with parts.
func (t *tree) visitNear(parts []part, visit func(*endpoint)) {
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
