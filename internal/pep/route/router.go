package route

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A pattern is a parsed pattern of http.ServeMux, which has already checked it.
type pattern struct {
	method, host string
	parts        []patternPart
}

type patternPart struct {
	literal string
	name    string // of a wildcard
	wild    bool
	rest    bool // it takes all the remaining segments
}

func parsePattern(text string) pattern {
	var p pattern
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		p.method, text = text[:i], strings.TrimLeft(text[i:], " \t")
	}
	p.host, text, _ = strings.Cut(text, "/")
	for segment := range strings.SplitSeq(text, "/") {
		name, wild := strings.CutPrefix(strings.TrimSuffix(segment, "}"), "{")
		switch {
		case segment == "{$}":
			p.parts = append(p.parts, patternPart{})
		case segment == "":
			p.parts = append(p.parts, patternPart{wild: true, rest: true})
		case wild:
			name, rest := strings.CutSuffix(name, "...")
			p.parts = append(p.parts, patternPart{name: name, wild: true, rest: rest})
		default:
			if decoded, err := url.PathUnescape(segment); err == nil {
				segment = decoded
			}
			p.parts = append(p.parts, patternPart{literal: segment})
		}
	}
	return p
}

// A router matches as http.ServeMux does, but on segments that are already decoded,
// and without cleaning or redirecting anything.
type router struct {
	trees    map[treeKey]*tree
	hasHosts bool
}

type treeKey struct{ host, method string }

type tree struct {
	literals  map[string]*tree
	wild      *tree
	end, rest *route
}

func (r *router) add(route *route) {
	key := treeKey{inbound.CanonicalHost(route.pattern.host), route.pattern.method}
	r.hasHosts = r.hasHosts || key.host != ""
	if r.trees[key] == nil {
		r.trees[key] = &tree{literals: map[string]*tree{}}
	}
	t := r.trees[key]
	for _, part := range route.pattern.parts {
		if part.rest {
			t.rest = route
			return
		}
		t = t.child(part)
	}
	t.end = route
}

func (t *tree) child(part patternPart) *tree {
	fresh := &tree{literals: map[string]*tree{}}
	if part.wild {
		if t.wild == nil {
			t.wild = fresh
		}
		return t.wild
	}
	if t.literals[part.literal] == nil {
		t.literals[part.literal] = fresh
	}
	return t.literals[part.literal]
}

// match returns nil if there is no route. Many backends, ServeMux among them, take /a and /a/
// for the same. So where one has a route of its own, a broader route does not decide the other.
func (r *router) match(host, method string, segments []string) *route {
	found := r.mostSpecific(host, method, segments)
	if found == nil || !found.takesRest() {
		return found
	}
	twin := append(slices.Clip(segments), "")
	if last := len(segments) - 1; segments[last] == "" {
		twin = segments[:last]
	}
	other := r.mostSpecific(host, method, twin)
	if other == nil || other == found || other.public || len(other.pattern.parts) != len(twin) {
		return found
	}
	// A route for /a/{x}/ is meant for that, beside one for /a/{x}. Beside one for /a/b, it is broader.
	broader := len(found.pattern.parts) <= len(twin)
	for i := 0; i < len(twin) && !broader; i++ {
		broader = found.pattern.parts[i].wild && !other.pattern.parts[i].wild
	}
	if broader {
		return nil
	}
	return found
}

// mostSpecific can take the first match that it meets, because no two patterns conflict.
func (r *router) mostSpecific(host, method string, segments []string) *route {
	for _, host := range [...]string{host, ""} {
		found := r.trees[treeKey{host, method}].match(segments)
		if found == nil && method == http.MethodHead {
			found = r.trees[treeKey{host, http.MethodGet}].match(segments)
		}
		if found == nil {
			found = r.trees[treeKey{host, ""}].match(segments)
		}
		if found != nil || host == "" {
			return found
		}
	}
	return nil
}

// match recurses no deeper than the longest pattern.
func (t *tree) match(segments []string) *route {
	if t == nil {
		return nil
	}
	if len(segments) == 0 {
		return t.end
	}
	if found := t.literals[segments[0]].match(segments[1:]); found != nil {
		return found
	}
	if segments[0] != "" {
		if found := t.wild.match(segments[1:]); found != nil {
			return found
		}
	}
	return t.rest
}
