package config

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/settings"
)

var (
	// reviewedField picks the parts of other sections that a review needs, none of which is a secret.
	reviewedField = regexp.MustCompile(`^(subject\[\d+\]\.(jwt|envoy_jwt)\.(type|relationships)|sources\[\d+\]\.(name|tables))\b`)
	// keylessSource picks the subject sources that need no key or certificate.
	keylessSource = regexp.MustCompile(`^subject\[\d+\]\.(header|anonymous)\b`)
)

// LoadFor is for the sidecar's own commands, which each need a part of a configuration. Other programs call [Load].
// Its signature has an internal type, so it is outside the compatibility promise.
func LoadFor(path string, purpose settings.Purpose) (*Config, error) {
	l := newLoader(path, Decisions, nil)
	switch purpose {
	case settings.ForModel:
		return l.loadSections("model")
	case settings.ForAPI:
		return l.loadSections("api")
	case settings.ForDecisionLog:
		return l.loadSections("decision_log")
	case settings.ForStore:
		return l.loadSections("model", "store")
	case settings.ForSources:
		return l.loadForSources()
	case settings.ForReview:
		l.readAlso(reviewedField, "routes", "accept", "descriptors")
		return l.load()
	case settings.ForScenarios:
		return l.loadForScenarios()
	}
	return nil, fmt.Errorf("config: unknown purpose %d", purpose)
}

func (l *loader) loadSections(sections ...string) (*Config, error) {
	l.readOnly(sections...)
	return l.decodeThen(func() {
		l.resolvePaths()
		if slices.Contains(sections, "store") {
			l.checkStore()
		}
	})
}

func (l *loader) loadForSources() (*Config, error) {
	l.readOnly("model", "sources")
	return l.decodeThen(func() {
		l.resolvePaths()
		if l.compileModel() {
			l.compileDatabases()
		}
	})
}

func (l *loader) loadForScenarios() (*Config, error) {
	l.readAlso(keylessSource, "routes", "accept", "descriptors", "denials")
	return l.decodeThen(func() {
		l.compile()
		if len(l.problems) > 0 {
			return
		}
		needsKeys := func(s settings.SubjectSource) bool { return s.JWT != nil || s.EnvoyJWT != nil || s.Peer != nil }
		keyless := slices.DeleteFunc(l.file.Subject, needsKeys)
		l.parts.State.Subjects = identity.Compile(keyless, l.model, nil, &l.problems, &l.warnings)
		l.compileRoutes()
	})
}
