package settings

import "github.com/rppm/rppm/internal/source/mapping"

// A Source is a database whose tables hold relationships.
type Source = mapping.Source
