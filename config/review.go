package config

import (
	"regexp"
	"slices"

	"github.com/rppm/rppm/internal/review"
)

// reviewedField picks the parts of other sections that a review needs, none of which is a secret.
var reviewedField = regexp.MustCompile(`^(subject\[\d+\]\.(jwt|envoy_jwt)\.(type|relationships)|sources\[\d+\]\.(name|tables))\b`)

// LoadForReview is Load with the scope Decisions, and also returns all that access, diff and replay go by.
// Its signature holds an internal type, so it is outside the compatibility promise.
func LoadForReview(path string) (*Config, review.Rulebook, error) {
	l := newLoader(path, Decisions, nil)
	l.readOnly(slices.Concat(decisionSections, []string{"routes"}))
	outside := l.decoder.Ignore
	l.decoder.Ignore = func(field string) bool { return outside(field) && !reviewedField.MatchString(field) }
	cfg, err := l.load()
	if err != nil {
		return nil, review.Rulebook{}, err
	}
	return cfg, review.RulebookOf(l.file, cfg.Rego), nil
}
