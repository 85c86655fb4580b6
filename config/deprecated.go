package config

import (
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/source/mapping"
)

// Databases returns the plans of the sources section. Only the scope Everything has any.
//
// Deprecated: Only the sidecar itself can use the result.
func (c *Config) Databases() []*mapping.Plan { return c.parts.Databases }

// ReadDatabases is Databases for a caller that needs nothing else of the file.
//
// Deprecated: Only the sidecar itself can use the result. Use [Load] to check a configuration.
func ReadDatabases(path string) ([]*mapping.Plan, error) {
	l := newLoader(path, Decisions, nil)
	_, err := l.loadForSources()
	return l.parts.Databases, err
}

// ReadSettings reads some sections of a configuration, and none of the files that they name.
//
// Deprecated: Use [Load].
func ReadSettings(path string, sections ...string) (*settings.File, error) {
	l := newLoader(path, Decisions, nil)
	_, err := l.loadSections(sections...)
	return l.file, err
}

// LoadForReview is Load with the scope Decisions, and also returns all that access, diff and replay go by.
//
// Deprecated: Use [Load].
func LoadForReview(path string) (*Config, review.Rulebook, error) {
	cfg, err := LoadFor(path, settings.ForReview)
	if err != nil {
		return nil, review.Rulebook{}, err
	}
	return cfg, review.RulebookOf(cfg.parts.Settings, cfg.Rego), nil
}

// LoadRoutes is Load with the scope Decisions, and also compiles the routes.
//
// Deprecated: Use [Load].
func LoadRoutes(path string) (*Config, *pep.State, error) {
	l := newLoader(path, Decisions, nil)
	cfg, err := l.loadForScenarios()
	return cfg, l.parts.State, err
}
