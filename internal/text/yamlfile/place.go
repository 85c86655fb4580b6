package yamlfile

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/text/problem"
)

// Has reports whether the last Decode met a field.
func (d *Decoder) Has(field string) bool { return d.places[field] != nil }

// Place gives each problem that has only a field the position of that field in
// text, or of the nearest value around it.
func (d *Decoder) Place(text []byte, problems problem.List) problem.List {
	problems = slices.Clone(problems)
	lines := bytes.Split(text, []byte("\n"))
	for i := range problems {
		p := &problems[i]
		if p.File != "" {
			continue
		}
		field := p.Field
		for !d.Has(field) && field != "" {
			field = field[:max(0, strings.LastIndexAny(field, ".["))]
		}
		node := d.places[field]
		p.File, p.Line, p.Column = d.Path, node.Line, node.Column
		if p.Offset == 0 {
			continue
		}
		if start, verbatim := valueColumn(lines, node); verbatim {
			p.Column = start + p.Offset - 1
		} else {
			p.Message = fmt.Sprintf("at character %d of this value: %s", p.Offset, p.Message)
		}
	}
	return problems
}

// valueColumn returns the column where a scalar's text starts, if it stands on one line just as it reads.
func valueColumn(lines [][]byte, node *yaml.Node) (int, bool) {
	column := node.Column
	if node.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) != 0 {
		column++
	}
	if node.Line > len(lines) || strings.Contains(node.Value, "${") {
		return 0, false
	}
	line := bytes.Runes(lines[node.Line-1])
	return column, column <= len(line) && strings.HasPrefix(string(line[column-1:]), node.Value)
}
