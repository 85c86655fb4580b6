package route

import (
	"net/http"

	"github.com/rppm/rppm/internal/text/problem"
)

// addGoverned gives a protocol the requests to its routes' paths that have other methods.
func (rs *Table) addGoverned(problems *problem.List) {
	for _, e := range rs.router.endpoints {
		if e.protocol.Traits().GovernsPath {
			anyMethod := e.pattern.withoutMethod()
			*rs.governed.slotOf(anyMethod) = &endpoint{pattern: anyMethod, protocol: e.protocol, needsCredential: true, guarded: true}
			rs.governed.endpoints = append(rs.governed.endpoints, e)
		}
	}
	for _, governing := range rs.governed.endpoints {
		for _, e := range rs.router.endpoints {
			samePath := e.pattern.host == governing.pattern.host && comparePaths(e.pattern, governing.pattern) == same
			if samePath && e.protocol != governing.protocol && e.pattern.method != http.MethodOptions {
				problems.Addf(fieldOf(e.routes[0].index), "%s governs every request to the path of routes[%d], so only OPTIONS can have another route",
					governing.protocol.Traits().Name, governing.routes[0].index)
			}
		}
	}
}

// govern returns the endpoint that takes a request in place of the one that was found, which may be nil.
func (rs *Table) govern(found *endpoint, host string, segments []string) *endpoint {
	if len(rs.governed.endpoints) == 0 || found != nil && found.protocol.Traits().GovernsPath {
		return found
	}
	if governing := rs.governed.mostSpecific(host, "", segments); governing != nil && !found.outranks(governing) {
		return governing
	}
	// Many servers take /mcp/ for /mcp.
	if governing := rs.governed.mostSpecific(host, "", twinOf(segments)); governing != nil && !found.outranks(governing) {
		return nil
	}
	return found
}

// outranks reports whether an endpoint was written for a request that a governed path matches too.
func (e *endpoint) outranks(governing *endpoint) bool {
	if e == nil {
		return false
	}
	paths := comparePaths(e.pattern, governing.pattern)
	return paths == narrower || paths == same && e.pattern.method == http.MethodOptions || e.pattern.host != "" && governing.pattern.host == ""
}

func (p *pattern) withoutMethod() *pattern {
	anyMethod := *p
	anyMethod.method = ""
	return &anyMethod
}

func comparePaths(a, b *pattern) overlap { return compare(a.withoutMethod(), b.withoutMethod()) }
