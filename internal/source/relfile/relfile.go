// Package relfile reads relationship files: CSV, TSV, YAML and JSON.
//
// It checks only the shape of a file. Each row either reaches the visitor or is
// named in an error or a warning.
package relfile

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	// maxTableBytes is some thirty million relationships.
	maxTableBytes = 1 << 30
	// maxListBytes is lower, as a parsed YAML tree takes some thirty times the size of its text.
	maxListBytes = 64 << 20
	// maxProblems is more than anyone mends in one go.
	maxProblems = 50
)

// Extensions are those of the files that count in a folder.
var Extensions = append([]string{".csv", ".tsv"}, yamlfile.Extensions...)

// List expands folders among paths, with a warning for each file that it leaves out.
func List(paths []string, warnings *problem.List) (textfile.Listing, error) {
	listing, err := textfile.Expand(paths, Extensions...)
	for _, path := range listing.Skipped {
		message := "not read as relationships: its name ends in none of " + strings.Join(Extensions, ", ")
		warnings.Warn(warning.SkippedFile, problem.Problem{File: path, Message: message})
	}
	return listing, err
}

// Read calls visit with each relationship in a file, and reports the visitor's
// errors at their lines. Its error is a problem.List. Unless conditions is set,
// a table's columns condition and params are notes like any other.
func Read(path string, conditions bool, warnings *problem.List, visit func(Row) error) error {
	r := &reader{path: path, conditions: conditions, warnings: warnings, visit: visit}
	limit, parse := int64(maxTableBytes), r.readTable
	if slices.Contains(yamlfile.Extensions, strings.ToLower(filepath.Ext(path))) {
		limit, parse = maxListBytes, r.readList
	}
	text, err := textfile.Read(path, limit, warnings)
	if err != nil {
		return problem.From(err)
	}
	parse(text)
	if len(bytes.TrimSpace(text)) == 0 {
		r.warn(warning.EmptyFile, 0, "the file is empty, as after an export that failed; give it a header if it is meant to be")
	}
	if r.full() {
		r.fail(0, "stopped reading after %d errors", maxProblems)
	}
	return r.problems.Err()
}

// A Caution from a visitor is a warning that a wildcard is taken literally, and no error.
type Caution string

func (c Caution) Error() string { return string(c) }

type reader struct {
	path       string
	conditions bool
	visit      func(Row) error
	warnings   *problem.List
	warned     int
	problems   problem.List
}

func (r *reader) emit(line int, edge Row) {
	for _, entity := range [...]string{edge.From, edge.To} {
		if _, id, _ := strings.Cut(entity, ":"); strings.HasPrefix(id, " ") {
			r.warn(warning.SpaceInID, line, "the id of %.140q starts with a space, so it is another entity than the one without", entity)
		}
	}
	err := r.visit(edge)
	if caution, mild := errors.AsType[Caution](err); mild {
		r.warn(warning.LiteralWildcard, line, "%s", caution)
	} else if err != nil {
		r.fail(line, "%v", err)
	}
}

func (r *reader) fail(line int, format string, args ...any) {
	r.problems = append(r.problems, problem.Problem{File: r.path, Line: line, Message: fmt.Sprintf(format, args...)})
}

func (r *reader) warn(kind *warning.Kind, line int, format string, args ...any) {
	r.warned++
	if r.warned <= maxProblems {
		r.warnings.Warn(kind, problem.Problem{File: r.path, Line: line, Message: fmt.Sprintf(format, args...)})
	}
}

func (r *reader) full() bool { return len(r.problems) >= maxProblems }
