package settings

import "time"

// History says when history is committed and how long it stays.
type History struct {
	// With `needed`, an answer waits only for the history that the policy reads to be committed.
	// With `always`, it waits for all of its history. See docs/guarantees.md.
	Sync string `yaml:"sync" oneof:"needed always"`
	// How long to keep history that the policy does not read. Default: for ever. See docs/guarantees.md#growth.
	Retention time.Duration `yaml:"retention"`
}

// Changes says how long the change trail is kept.
type Changes struct {
	// How long to keep each change in the trail. Default: for ever.
	Retention time.Duration `yaml:"retention"`
}

// Store has exactly one of Path and Postgres set.
type Store struct {
	// The embedded store's folder. Default: `data`.
	Path string `yaml:"path" setting:"path"`
	// A PostgreSQL URL, instead of `path`. More than one replica needs this. See docs/postgres.md.
	Postgres string `yaml:"postgres"`
	// Keeps apart the services that share a database.
	Namespace string `yaml:"namespace"`
	// How long to go on deciding without news from PostgreSQL.
	MaxStaleness time.Duration `yaml:"max_staleness"`
	// `false` stops start-up if there is no store yet, as after a lost volume or a wrong URL. Default: `true`.
	// See docs/operations.md#a-store-that-is-missing.
	Create *bool `yaml:"create"`
}
