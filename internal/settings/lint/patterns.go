package lint

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// knownMethods are those of HTTP and WebDAV, and the ones that caches and APIs commonly add.
var knownMethods = strings.Fields(`GET HEAD POST PUT PATCH DELETE OPTIONS CONNECT TRACE QUERY SEARCH PURGE BAN LIST LINK UNLINK
	PROPFIND PROPPATCH MKCOL MKCALENDAR COPY MOVE LOCK UNLOCK REPORT MERGE ACL`)

// splitPattern takes a route's match apart. The path has no leading slash.
func splitPattern(match string) (method, host, path string) {
	start, path, _ := strings.Cut(match, "/")
	if at := strings.IndexAny(start, " \t"); at >= 0 {
		method, start = start[:at], strings.TrimSpace(start[at:])
	}
	return method, start, path
}

// patterns yields every pattern of every route, with its field.
func (l *linter) patterns(yield func(field, match string) bool) {
	for i, route := range l.file.Routes {
		for j, match := range route.Match {
			if !yield(route.MatchField(fmt.Sprintf("routes[%d]", i), j), match) {
				return
			}
		}
	}
}

// subtreePatterns finds a route that was likely written for one path. A {name...} says that more is meant.
func (l *linter) subtreePatterns() {
	for i, route := range l.file.Routes {
		for j, match := range route.Match {
			if match = strings.TrimSpace(match); strings.HasSuffix(match, "/") && !route.Public {
				l.warnings.Warnf(warning.SubtreePattern, route.MatchField(fmt.Sprintf("routes[%d]", i), j),
					"this pattern ends in /, so its checks also stand for every path below it that has no route; "+
						"for that path alone write %q, and for all of them %q", match+"{$}", match+"{rest...}")
			}
		}
	}
}

// missedRequests warns of a route that leaves the requests that it was meant for to a broader one, which may be public.
func (l *linter) missedRequests() {
	firstSegments := map[string]bool{}
	for _, match := range l.patterns {
		_, _, path := splitPattern(match)
		first, _, _ := strings.Cut(path, "/")
		firstSegments[first] = true
	}
	for field, match := range l.patterns {
		method, host, path := splitPattern(match)
		if method != "" && !slices.Contains(knownMethods, method) {
			l.warnings.Warnf(warning.UnknownMethod, field,
				"this route takes only a request whose method is %q; for several methods write a route for each, "+
					"and for all leave the method out%s",
				method, problem.DidYouMean(method, knownMethods))
		}
		if host == "" {
			continue
		}
		if firstSegments[host] {
			l.warnings.Warnf(warning.HostOrPath, field,
				"%q is a host here, and the start of a path in another route; for a path, write %q", host, "/"+host+"/"+path)
		}
		if f := l.file.ForwardAuth; f != nil && f.Dialect == "ingress-nginx" {
			l.warnings.Warnf(warning.ForgeableHost, field,
				"behind ingress-nginx a client can choose the host that the sidecar is told, whichever Ingress it reaches; "+
					"give each host sidecars of its own, and name no host here")
		}
	}
}
