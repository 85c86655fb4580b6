package config

import (
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
)

// warnOfUnseenAnswers goes by the sections that the file has. The gRPC listener is
// there even if the file leaves it out, but beside forward_auth it is then unlikely to be used.
func (l *loader) warnOfUnseenAnswers() {
	if f := l.file; f.ForwardAuth == nil || f.Proxy != nil || l.decoder.Has("ext_authz") || l.Policy == nil {
		return
	}
	reads := graph.Reads(l.Policy.HistoryLabels())
	readsSuccess := func(action string) bool { return reads.Has(schema.HistoryLabel(schema.Succeeded, action)) }
	for i, route := range l.file.Routes {
		needs := route.HasAnswerKeys()
		for _, check := range route.Checks() {
			needs = needs || slices.ContainsFunc(route.Actions(check), readsSuccess)
		}
		if needs {
			field := fmt.Sprintf("routes[%d]", i)
			l.warnings.Addf(field, "this route needs the backend's answer, which forward_auth cannot see, so it gets 503 there; "+
				"use proxy, or Envoy's ext_proc filter on ext_authz.listen")
		}
	}
}
