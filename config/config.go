package config

import (
	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// A Config is a configuration that has passed every check.
type Config struct {
	// Model is the model section.
	Model pip.Model
	// Policy is the policy section, compiled for Model.
	Policy *pdp.Policy
	// Files are the relationships in the files that the configuration names.
	// It is nil in a Config from Watch if they and the model are as before.
	Files *pip.Files
	// Cache is the cache section. An engine keeps the options that it started with.
	Cache pdp.CacheOptions
	// Rego is the rego section, compiled. It is nil if there is none.
	Rego *rego.Check
	// Warnings point out what is allowed but probably not meant.
	Warnings []error

	path    string
	scope   Scope
	parts   front.Parts
	sources *sources
	// graphDigest covers all that Files was made from.
	graphDigest string
}

// Parts returns the rest of the configuration, for the sidecar's own use.
// Its signature has an internal type, so it is outside the compatibility promise.
func (c *Config) Parts() *front.Parts { return &c.parts }

// A Scope says how much of a configuration to load.
type Scope uint8

const (
	// Everything is what the sidecar needs in order to serve. Only this scope warns of likely mistakes in the policy.
	Everything Scope = iota
	// Decisions is the model, relationships, policy, Rego and cache: all the fields of a Config.
	// It needs none of the other sections' keys, tokens or environment variables.
	Decisions
)

// Load reads the configuration file at path, which is YAML or JSON. Its error lists every fault, one a line.
func Load(path string, scope Scope) (*Config, error) {
	return newLoader(path, scope, nil).load()
}
