// Package mapping turns the rows of an application's tables into relationships.
//
// It holds the sources section of the configuration, its checks, and the templates
// for edges. It knows no database: a value is the text that the database gives for it.
package mapping

import (
	"time"

	"github.com/rppm/rppm/internal/text/yamlfile"
)

// A Source is one database, as the configuration gives it.
type Source struct {
	Name         string         `yaml:"name"`
	URL          string         `yaml:"url"`
	Publication  string         `yaml:"publication"`
	Every        *time.Duration `yaml:"every"`
	MaxStaleness *time.Duration `yaml:"max_staleness"`
	Tables       []SourceTable  `yaml:"tables"`
}

// A SourceTable is a table or a query, with the edges that each of its rows makes.
type SourceTable struct {
	Table   string                         `yaml:"table"`
	Query   string                         `yaml:"query"`
	Where   map[string][]yamlfile.Nullable `yaml:"where"`
	Edges   []string                       `yaml:"edges"`
	Expires string                         `yaml:"expires" zero:"refuse"`
}
