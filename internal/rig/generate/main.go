// Command generate writes the JSON Schema and the manual's tables of keys, from the declarations that
// package settings describes. `make generate` runs it.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/rppm/rppm/internal/rig/harness"
)

const (
	manualPage  = "docs/configuration.md"
	tablesStart = "<!-- From here to the next such comment, `make generate` writes this page from the keys' declarations. -->\n"
	tablesEnd   = "<!-- End of what `make generate` writes. -->\n"
)

func main() {
	files, err := generate()
	if err != nil {
		log.Fatal(err)
	}
	if err := harness.WriteFiles(harness.Root(), files); err != nil {
		log.Fatal(err)
	}
}

// generate returns what each generated file should contain, by its path in the project.
func generate() (map[string]string, error) {
	all, err := readComments()
	if err != nil {
		return nil, err
	}
	page, err := read(manualPage)
	if err != nil {
		return nil, err
	}
	before, rest, _ := strings.Cut(page, tablesStart)
	_, after, found := strings.Cut(rest, tablesEnd)
	if !found {
		return nil, fmt.Errorf("%s needs these two lines:\n%s%s", manualPage, tablesStart, tablesEnd)
	}
	descriptions := all.descriptions()
	embedded, err := json.MarshalIndent(descriptions, "", "  ")
	if err != nil {
		return nil, err
	}
	return map[string]string{
		"internal/settings/configschema/descriptions.json": string(embedded) + "\n",
		"config/sidecar.schema.json":                       descriptions.Schema(),
		manualPage:                                         before + tablesStart + tables(all) + "\n" + tablesEnd + after,
	}, nil
}

func read(path string) (string, error) {
	text, err := os.ReadFile(filepath.Join(harness.Root(), path))
	return string(text), err
}
