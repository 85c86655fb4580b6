// Package scenario runs the files of `sidecar test`: a policy, some relationships,
// and steps whose results are checked in order.
package scenario

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// maxFileBytes is some hundred thousand steps.
const maxFileBytes = 8 << 20

// ErrOtherKind marks a YAML file that is plainly a configuration, a list or data, and so no broken scenario.
var ErrOtherKind = errors.New("not a scenario: it has none of the keys steps, given and config")

type file struct {
	Name        string           `yaml:"name"`
	Config      string           `yaml:"config"`
	Model       pip.Model        `yaml:"model"`
	Policy      pdp.Spec         `yaml:"policy"`
	Routes      []settings.Route `yaml:"routes"`
	Accept      *settings.Accept `yaml:"accept"`
	Denials     settings.Denials `yaml:"denials"`
	Descriptors []string         `yaml:"descriptors"`
	Now         string           `yaml:"now"`
	Given       []yaml.Node      `yaml:"given"`
	Steps       []step           `yaml:"steps"`
}

type step struct {
	httpStep `yaml:",inline"`
	// Allow and Deny are one string of three words, or a list of the three.
	Allow      []string `yaml:"allow"`
	Deny       []string `yaml:"deny"`
	Principals []string `yaml:"principals"`
	Outcome    string   `yaml:"outcome"`
	Properties struct {
		Subject  yaml.Node `yaml:"subject"`
		Resource yaml.Node `yaml:"resource"`
		Action   yaml.Node `yaml:"action"`
	} `yaml:"properties"`
	Context yaml.Node `yaml:"context"`
	Input   yaml.Node `yaml:"input"`
	// Relationships exist for this step alone.
	Relationships []yaml.Node `yaml:"relationships"`

	Now     string      `yaml:"now"`
	Add     []yaml.Node `yaml:"add"`
	Remove  []yaml.Node `yaml:"remove"`
	History []yaml.Node `yaml:"history"`
}

// A Result describes a scenario that could be read.
type Result struct {
	Name     string
	Steps    int
	Warnings problem.List
}

func (r *runner) read() error {
	var err error
	if r.text, err = textfile.Read(r.path, maxFileBytes, &r.Warnings); err != nil {
		return err
	}
	root, err := yamlfile.Parse(r.path, r.text)
	if err != nil && looksLikeScenario(r.text) {
		return err
	}
	if err == nil && root == nil {
		return problem.Problem{File: r.path, Message: "the file is empty"}
	}
	if err != nil || !hasScenarioKey(root) {
		return errors.Join(ErrOtherKind, err)
	}
	r.decoder = yamlfile.Decoder{Path: r.path, Shorthand: settings.Shorthand}
	if err := r.decoder.Decode(root, &r.file); err != nil {
		return err
	}
	r.Name, r.Steps = r.file.Name, len(r.file.Steps)
	if r.Steps == 0 {
		r.problems.Addf("steps", "the scenario has no steps")
	}
	return nil
}

// looksLikeScenario judges a file that does not parse. A Kubernetes manifest of several documents is none.
func looksLikeScenario(text []byte) bool {
	return strings.Contains(string(text), "steps") || !strings.Contains(string(text), "\n---")
}

func hasScenarioKey(root *yaml.Node) bool {
	if root.Kind != yaml.MappingNode {
		return false
	}
	var keys []string
	for pair := range slices.Chunk(root.Content, 2) {
		keys = append(keys, pair[0].Value)
	}
	has := func(key string) bool { return slices.Contains(keys, key) }
	return has("steps") || has("given") || has("name") && (has("config") || has("policy"))
}

// configuration returns nil after noting what is wrong.
func (r *runner) configuration() *config.Config {
	inPlace := r.decoder.Has("model") || r.decoder.Has("policy")
	if inPlace == r.decoder.Has("config") {
		r.problems.Addf("", "a scenario has either config, or model and policy")
		return nil
	}
	if inPlace {
		policy, err := pdp.Compile(r.file.Model, r.file.Policy)
		r.problems.Add("policy", err)
		return &config.Config{Model: r.file.Model, Policy: policy, Cache: settings.Defaults().Cache}
	}
	for _, key := range [...]string{"routes", "accept", "descriptors", "denials"} {
		if r.decoder.Has(key) {
			r.problems.Addf(key, "routes, accept, descriptors and denials go with a model and a policy in place; with config, its own count")
		}
	}
	cfg, err := r.load(r.resolve(r.file.Config))
	r.problems.Add("config", err)
	return cfg
}

// resolve takes a path to be relative to the scenario's file.
func (r *runner) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(r.path), path)
}
