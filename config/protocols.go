package config

import (
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/warning"
)

func (l *loader) warnOfProtocol(r reading) {
	isParameter := func(name string) bool { return strings.HasPrefix(name, "body.params.") }
	switch {
	case r.Protocol == "" && r.NamesService && !r.Public:
		l.warnings.Warnf(warning.MissingProtocol, r.field,
			"this route is for a gRPC service; without protocol: grpc, it cannot read a message, and its method is not held to the descriptors")
	case r.Protocol == "mcp" && slices.ContainsFunc(r.Reads, isParameter) && !slices.Contains(r.Reads, "body.method"):
		l.warnings.Warnf(warning.AnyMethod, r.field,
			"this route takes a message of any method, and another method may find its object elsewhere; add body.method to select")
	}
}

func (l *loader) warnOfPlainUpstream(all []reading) {
	isGRPC := func(r reading) bool { return r.Protocol == "grpc" }
	if proxy := l.file.Proxy; proxy != nil && strings.HasPrefix(proxy.Upstream, "http://") && slices.ContainsFunc(all, isGRPC) {
		l.warnings.Warnf(warning.PlainUpstream, "proxy.upstream", "gRPC needs HTTP/2, so write h2c:// in place of http://")
	}
}
