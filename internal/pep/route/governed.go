package route

import (
	"net/http"
	"slices"

	"github.com/rppm/rppm/internal/pep/protocol"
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

// checkHosts refuses a broad route with a host. It would win over a protocol's route that has none, and let its calls through unread.
func (rs *Table) checkHosts(problems *problem.List) {
	hostless := slices.DeleteFunc(slices.Clone(rs.router.endpoints), func(e *endpoint) bool {
		return e.pattern.host != "" || e.protocol == protocol.HTTP
	})
	for _, e := range rs.router.endpoints {
		if e.pattern.host == "" || e.pattern.method == http.MethodOptions {
			continue
		}
		if at := slices.IndexFunc(hostless, e.hides); at >= 0 {
			hidden := hostless[at]
			problems.Addf(fieldOf(e.routes[0].index), "a pattern with a host wins, so this route would take the %s calls of routes[%d]; "+
				"give that route a host too", hidden.protocol.Traits().Name, hidden.routes[0].index)
		}
	}
}

// hides reports whether an endpoint takes some of a protocol's requests, and was not written for their path.
func (e *endpoint) hides(other *endpoint) bool {
	paths := comparePaths(e.pattern, other.pattern)
	takesCalls := other.protocol.Traits().GovernsPath || compareMethods(e.pattern.method, http.MethodPost) != apart
	return takesCalls && (paths == wider || paths == crossing)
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
