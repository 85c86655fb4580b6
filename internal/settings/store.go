package settings

import "time"

// History says when history is committed and how long it stays.
type History struct {
	Sync      string        `yaml:"sync"`
	Retention time.Duration `yaml:"retention"`
}

// Changes says how long the change trail is kept. Zero is for ever.
type Changes struct {
	Retention time.Duration `yaml:"retention"`
}

// Store has exactly one of Path ("data" by default) and Postgres set.
type Store struct {
	Path         string        `yaml:"path"`
	Postgres     string        `yaml:"postgres"`
	Namespace    string        `yaml:"namespace"`
	MaxStaleness time.Duration `yaml:"max_staleness"`
	// Create lets the sidecar start with a new, empty store if it finds none. Nil means true.
	Create *bool `yaml:"create"`
}
