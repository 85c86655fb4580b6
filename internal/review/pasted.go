package review

import (
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pip"
)

// WithPasted returns the rulebook with the model and the policy, or either, of a configuration that a caller sent.
// The caller may not learn what this machine holds, so it opens no file and reads no environment variable.
func (b Rulebook) WithPasted(text string) (Rulebook, error) {
	const name = "config"
	root, err := yamlfile.Parse(name, []byte(text))
	if err != nil {
		return b, fmt.Errorf("%w: %w", pip.ErrInvalid, err)
	}
	decoder := yamlfile.Decoder{Path: name, Shorthand: settings.Shorthand, Ignore: func(field string) bool {
		section, _, _ := strings.Cut(strings.ReplaceAll(field, "[", "."), ".")
		return section != "model" && section != "policy"
	}}
	var file settings.File
	var problems problem.List
	if root != nil {
		problems = problem.From(decoder.Decode(root, &file))
	}
	if decoder.Has("model") {
		b.Model = file.Model
	}
	if decoder.Has("policy") {
		b.Policy = file.Policy
	}
	if len(problems) == 0 && !decoder.Has("model") && !decoder.Has("policy") {
		return b, fmt.Errorf(`%w: the configuration needs the section "policy", "model" or both`, pip.ErrInvalid)
	} else if len(problems) == 0 {
		_, err := b.compile()
		problems.Add("policy", err)
	}
	if len(problems) > 0 {
		return b, fmt.Errorf("%w: %w", pip.ErrInvalid, decoder.Place([]byte(text), problems))
	}
	return b, nil
}
