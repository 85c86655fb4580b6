// Package mapping turns the rows of an application's tables into relationships.
//
// It holds the sources section of the configuration, its checks, and the templates
// for edges. It knows no database: a value is the text that the database gives for it.
package mapping

import (
	"time"

	"github.com/rppm/rppm/internal/text/yamlfile"
)

// A Source is one database, or a relay that follows one, as the configuration gives it.
type Source struct {
	// Names the source in logs, metrics and explanations.
	Name string `yaml:"name" setting:"required"`
	// `postgres://USER:PASSWORD@HOST:PORT/DATABASE`, or the same with `mysql://`. Special characters are percent-encoded.
	// It is never logged. A source has either this and `tables`, or `relay`.
	URL string `yaml:"url"`
	// The PostgreSQL publication to follow live. If it is absent or empty, the tables are read at intervals.
	Publication string `yaml:"publication"`
	// The time between readings. Default: `10s`, or a third of `max_staleness` if that is less.
	Every *time.Duration `yaml:"every"`
	// How long to go on deciding without news from the database. Default: `30s`, or three times `every` if that is more.
	// With `relay`, the default is the relay's own.
	MaxStaleness *time.Duration `yaml:"max_staleness"`
	// The tables, and the edges that their rows make. One table may be listed several times, each with its own `where`.
	Tables []SourceTable `yaml:"tables"`
	// The address of another sidecar's API, such as `https://rppm-relay:8181`. The relationships then come from its source of the same name.
	Relay string `yaml:"relay"`
	// With `relay`: the file with a token of the relay's API, of the scope `read`.
	TokenFile string `yaml:"token_file" setting:"path"`
	// With `relay`: the PEM file of roots to verify the relay by, in place of the system's.
	CAFile string `yaml:"ca_file" setting:"path"`
}

// A SourceTable is a table or a query, with the edges that each of its rows makes.
type SourceTable struct {
	// `TABLE` or `SCHEMA.TABLE`. Names are quoted for you, so in PostgreSQL case counts.
	// Put double quotes around a name that has a dot.
	Table string `yaml:"table"`
	// A `SELECT`, in place of `table`, for a source that is not live. It runs in a read-only transaction.
	Query string `yaml:"query"`
	// For each column, a value, `null`, or a list of them. A row must pass every test.
	Where map[string][]yamlfile.Nullable `yaml:"where"`
	// Templates such as `user:{user_id} member team:{team_id}`. A column that holds an array makes an edge for each element.
	Edges []string `yaml:"edges" setting:"required"`
	// The column that says when a row's edges end. `NULL` is never.
	Expires string `yaml:"expires" zero:"refuse"`
}
