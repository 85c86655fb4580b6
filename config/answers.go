package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/warning"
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
			l.warnings.Warnf(warning.UnseenAnswer, field, "this route needs the backend's answer, which forward_auth cannot see, "+
				"so it gets 503 there; use proxy, or Envoy's ext_proc filter on ext_authz.listen")
		}
	}
}

// warnOfUnsentBodies is for nginx, whose auth_request throws the body of a refusal away.
func (l *loader) warnOfUnsentBodies() {
	if !strings.HasSuffix(l.dialect(), "nginx") {
		return
	}
	warn := func(field string, denials *settings.Denials) {
		if denials != nil && len(denials.Bodies) > 0 {
			l.warnings.Warnf(warning.UnsentBody, field+".bodies", "nginx sends its own page in place of these bodies; use its error_page")
		}
	}
	warn("denials", &l.file.Denials)
	for i, route := range l.file.Routes {
		warn(fmt.Sprintf("routes[%d].denials", i), route.Denials)
	}
}
