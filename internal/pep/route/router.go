package route

import (
	"net/http"
	"slices"
)

// A router matches as http.ServeMux does, but on segments that are already decoded,
// and without cleaning or redirecting anything.
type router struct {
	trees     map[treeKey]*tree
	endpoints []*endpoint
	// hasHosts and hasCrossings spare most routers some work on each request.
	hasHosts, hasCrossings bool
}

func newRouter() router { return router{trees: map[treeKey]*tree{}} }

type treeKey struct{ host, method string }

type tree struct {
	literals  map[string]*tree
	variables []branch // those with more text first, and so the more specific
	end, rest *endpoint
}

// A branch is for the variables that have the same text beside them.
type branch struct {
	part part
	tree *tree
}

func (r *router) add(added *route) error {
	p := &added.pattern
	r.hasHosts = r.hasHosts || p.host != ""
	r.hasCrossings = r.hasCrossings || r.crosses(p)
	slot := r.slotOf(p)
	if *slot == nil {
		*slot = &endpoint{pattern: p, protocol: added.protocol}
		r.endpoints = append(r.endpoints, *slot)
	}
	return (*slot).add(added)
}

// slotOf gives one slot to all the patterns that match the same requests.
func (r *router) slotOf(p *pattern) **endpoint {
	key := treeKey{p.host, p.method}
	if r.trees[key] == nil {
		r.trees[key] = &tree{literals: map[string]*tree{}}
	}
	t := r.trees[key]
	for _, part := range p.parts {
		if part.rest {
			return &t.rest
		}
		t = t.child(part)
	}
	return &t.end
}

func (t *tree) child(p part) *tree {
	fresh := &tree{literals: map[string]*tree{}}
	if p.wild {
		p.name = ""
		if i := slices.IndexFunc(t.variables, func(b branch) bool { return b.part == p }); i >= 0 {
			return t.variables[i].tree
		}
		at, _ := slices.BinarySearchFunc(t.variables, p.textBytes(), func(b branch, size int) int { return size - b.part.textBytes() })
		t.variables = slices.Insert(t.variables, at, branch{p, fresh})
		return fresh
	}
	if t.literals[p.literal] == nil {
		t.literals[p.literal] = fresh
	}
	return t.literals[p.literal]
}

// match returns nil if there is no route. Many backends, ServeMux among them, take /a and /a/
// for the same. So where one has a route of its own, a broader route does not decide the other.
func (r *router) match(host, method string, segments []string) *endpoint {
	found := r.mostSpecific(host, method, segments)
	if found == nil || !found.pattern.takesRest() {
		return found
	}
	twin := twinOf(segments)
	if r.isAmbiguous(host, method, twin) {
		return nil
	}
	other := r.mostSpecific(host, method, twin)
	if other == nil || other == found || !other.guarded || len(other.pattern.parts) != len(twin) {
		return found
	}
	// A route for /a/{x}/ is meant for that, beside one for /a/{x}. Beside one for /a/b, it is broader.
	broader := len(found.pattern.parts) <= len(twin)
	for i := 0; i < len(twin) && !broader; i++ {
		ours, theirs := found.pattern.parts[i], other.pattern.parts[i]
		broader = ours.wild && (!theirs.wild || theirs.textBytes() > ours.textBytes())
	}
	if broader {
		return nil
	}
	return found
}

// twinOf adds a final slash to a path, or takes it off.
func twinOf(segments []string) []string {
	if last := len(segments) - 1; segments[last] == "" {
		return segments[:last]
	}
	return append(slices.Clip(segments), "")
}

// mostSpecific can take the first match that it meets, for a request that is not ambiguous.
func (r *router) mostSpecific(host, method string, segments []string) *endpoint {
	found := r.trees[treeKey{host, method}].match(segments)
	if found == nil && method == http.MethodHead {
		found = r.trees[treeKey{host, http.MethodGet}].match(segments)
	}
	if found == nil {
		found = r.trees[treeKey{host, ""}].match(segments)
	}
	if found == nil && host != "" {
		return r.mostSpecific("", method, segments)
	}
	return found
}

// match recurses no deeper than the longest pattern.
func (t *tree) match(segments []string) *endpoint {
	if t == nil {
		return nil
	}
	if len(segments) == 0 {
		return t.end
	}
	if found := t.literals[segments[0]].match(segments[1:]); found != nil {
		return found
	}
	for i := range t.variables {
		if b := &t.variables[i]; b.part.takes(segments[0]) {
			if found := b.tree.match(segments[1:]); found != nil {
				return found
			}
		}
	}
	return t.rest
}
