// Package config reads the sidecar's configuration file and everything that it
// names, and watches them for changes.
//
// Errors and warnings give the file, line and column of each fault.
package config

import (
	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
	"github.com/rppm/rppm/rego"
)

// A Config is a configuration that has passed every check.
type Config struct {
	Model  pip.Model
	Policy *pdp.Policy
	// Files is nil in a Config from Watch if the relationships and the model are as before.
	Files *pip.Files
	Cache pdp.CacheOptions
	// Rego is nil if there is no post-check.
	Rego *rego.Check
	// Warnings point out what is allowed but probably not meant.
	Warnings []error

	path      string
	scope     Scope
	parts     front.Parts
	sources   *sources
	databases []*mapping.Plan
	// graphDigest covers all that Files was made from.
	graphDigest string
}

// Parts returns what the front ends need.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (c *Config) Parts() *front.Parts { return &c.parts }

// A Scope says how much of a configuration to load.
type Scope uint8

const (
	// Everything is what the sidecar needs in order to serve.
	Everything Scope = iota
	// Decisions is the model, relationships, policy, Rego and cache. It needs
	// none of the other sections' keys, tokens or environment variables.
	Decisions
)

// Load reads a configuration. Its error lists every fault, one a line.
func Load(path string, scope Scope) (*Config, error) {
	return newLoader(path, scope, nil).load()
}
