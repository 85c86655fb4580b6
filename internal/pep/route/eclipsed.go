package route

import "slices"

// An Eclipse is a pattern whose requests with one method all fit another pattern too, and so are refused.
type Eclipse struct {
	// Index is the route's place in the routes section.
	Index           int
	Pattern, Method string
}

// deeperThanAnyPattern is a number of segments that only a pattern for a subtree matches.
const deeperThanAnyPattern = 64

// Eclipses returns one at most for each pattern.
func (rs *Table) Eclipses() (all []Eclipse) {
	if !rs.router.hasCrossings {
		return nil
	}
	var methods []string
	for key := range rs.router.trees {
		methods = append(methods, key.method)
	}
	methods = sortedSet(methods)
	for _, e := range rs.router.endpoints {
		p := e.pattern
		short, long := p.sample(1), p.sample(deeperThanAnyPattern)
		at := slices.IndexFunc(methods, func(method string) bool {
			takes := p.method == "" || p.method == method
			return takes && rs.router.isAmbiguous(p.host, method, short) && rs.router.isAmbiguous(p.host, method, long)
		})
		if at >= 0 && len(e.routes) > 0 {
			all = append(all, Eclipse{e.routes[0].index, e.routes[0].text, methods[at]})
		}
	}
	return all
}

// sample returns the segments of a path that fits the pattern, with values that no other pattern spells out.
func (p *pattern) sample(restSegments int) (segments []string) {
	const unspelt = "\x00"
	for _, part := range p.parts {
		switch {
		case part.rest:
			segments = append(segments, slices.Repeat([]string{unspelt}, restSegments)...)
		case part.wild:
			segments = append(segments, part.prefix+unspelt+part.suffix)
		default:
			segments = append(segments, part.literal)
		}
	}
	return segments
}
