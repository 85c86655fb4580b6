package config

import (
	"fmt"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

// compileDatabases connects to none of them.
func (l *loader) compileDatabases() {
	l.parts.Databases = mapping.Compile(l.file.Sources, l.model, &l.problems, &l.warnings)
	sqlsource.CheckURLs(l.parts.Databases, &l.problems)
	for i, spec := range l.file.Sources {
		if spec.Relay != "" {
			l.problems.Addf(fmt.Sprintf("sources[%d].relay", i), "this sidecar cannot take a source from a relay")
		}
	}
	for i, route := range l.file.Routes {
		if route.Fresh && len(l.file.Sources) == 0 {
			l.warnings.Addf(fmt.Sprintf("routes[%d].fresh", i), "fresh waits for sources, and there are none; it does not wait for the store")
		}
	}
}
