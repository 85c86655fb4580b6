package config

import (
	"fmt"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

// Databases returns the plans of the sources section. Only the scope Everything has any.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (c *Config) Databases() []*mapping.Plan { return c.databases }

// ReadDatabases is Databases for a command that needs nothing else of the file.
// Its signature holds an internal type, so it is outside the compatibility promise.
func ReadDatabases(path string) ([]*mapping.Plan, error) {
	l := newLoader(path, Everything, nil)
	l.readOnly([]string{"model", "sources"})
	_, err := l.decodeThen(func() {
		model, err := l.file.Model.Compile()
		if l.problems.Add("model", err); err == nil {
			l.compileDatabases(model)
		}
	})
	return l.databases, err
}

// compileDatabases connects to none of them.
func (l *loader) compileDatabases(model *schema.Model) {
	l.databases = mapping.Compile(l.file.Sources, model, &l.problems, &l.warnings)
	sqlsource.CheckURLs(l.databases, &l.problems)
	for i, route := range l.file.Routes {
		if route.Fresh && len(l.file.Sources) == 0 {
			l.warnings.Addf(fmt.Sprintf("routes[%d].fresh", i), "fresh waits for sources, and there are none; it does not wait for the store")
		}
	}
}
