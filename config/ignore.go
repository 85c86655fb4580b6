package config

import "github.com/rppm/rppm/internal/text/warning"

// wasSought reports whether this load would have raised a kind of warning, had there been cause.
func (l *loader) wasSought(kind *warning.Kind) bool {
	if kind == warning.MisspeltEntity && l.Files == nil {
		return false // a reload does not read files that are as they were
	}
	return l.scope == Everything && len(l.problems) == 0
}
