package mapping

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// maxIdentifierBytes is MySQL's 64 characters, at their longest.
const maxIdentifierBytes = 256

func checkIdentifier(name string) error {
	if name == "" || len(name) > maxIdentifierBytes || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%.80q cannot name a table or a column: use from 1 to %d bytes, and no control character", name, maxIdentifierBytes)
	}
	return nil
}

const pathPart = `("(?:[^"]|"")+"|[^".]+)`

var tablePath = regexp.MustCompile(`^(?:` + pathPart + `\.)?` + pathPart + `$`)

// splitPath reads TABLE or SCHEMA.TABLE. Case always counts, so quotes are needed only around a dot or a quote.
func splitPath(text string) (path []string, err error) {
	parts := tablePath.FindStringSubmatch(text)
	if parts == nil {
		return nil, fmt.Errorf("%.80q is not a table: write TABLE or SCHEMA.TABLE, with double quotes around a name that holds a dot", text)
	}
	for _, part := range parts[1:] {
		if part == "" {
			continue
		}
		if part[0] == '"' {
			part = strings.ReplaceAll(part[1:len(part)-1], `""`, `"`)
		}
		if err := checkIdentifier(part); err != nil {
			return nil, err
		}
		path = append(path, part)
	}
	return path, nil
}

// JoinPath spells a table's name for the configuration.
func JoinPath(path ...string) string {
	parts := make([]string, len(path))
	for i, part := range path {
		parts[i] = part
		if strings.ContainsAny(part, `."`) {
			parts[i] = `"` + strings.ReplaceAll(part, `"`, `""`) + `"`
		}
	}
	return strings.Join(parts, ".")
}
