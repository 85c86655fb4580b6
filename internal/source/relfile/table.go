package relfile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/warning"
)

func newCSV(text []byte, separator rune) *csv.Reader {
	rows := csv.NewReader(bytes.NewReader(text))
	rows.Comma, rows.FieldsPerRecord, rows.ReuseRecord = separator, -1, true
	rows.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return rows
}

// tidy trims the cells, and drops the empty ones at the end.
func tidy(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

func (r *reader) readTable(text []byte) {
	l, found := r.findLayout(text)
	if !found {
		return
	}
	text = text[l.offset:]
	for rows := newCSV(text, l.separator); !r.full(); {
		start := rows.InputOffset()
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return
		}
		if parseErr, ok := errors.AsType[*csv.ParseError](err); ok {
			r.fail(l.line+parseErr.StartLine-1, `%v; a cell that holds " is written in quotes, with that " doubled`, parseErr.Err)
			continue
		}
		line, _ := rows.FieldPos(0)
		line += l.line - 1
		if raw := text[start:rows.InputOffset()]; bytes.IndexByte(raw, '"') >= 0 {
			r.checkQuoted(line, raw, cells, &l)
		}
		// Files that were joined end to end repeat their header.
		count := len(cells)
		cells = tidy(cells)
		if len(cells) == 0 || slices.Equal(cells, l.header) {
			continue
		}
		if l.width-l.margin > len(columnNames) && count > l.headerCells && len(cells) <= l.width {
			r.warn(warning.UnevenRow, line,
				"the row has %d cells and the header %d; if an id holds %q, quote it, or it is cut short",
				count, l.headerCells, l.separator)
		}
		r.readCells(line, cells, &l)
	}
}

func (r *reader) checkQuoted(line int, raw []byte, cells []string, l *layout) {
	for i, cell := range cells {
		if _, later, _ := strings.Cut(cell, "\n"); len(entityLike.FindAllString(later, 2)) == 2 {
			r.fail(line, "a quote in column %d does not close on this line, and takes in what looks like another row", i+1)
		}
		if trimmed := strings.TrimSpace(cell); trimmed != cell && slices.Contains(l.columns[:], i) && bytes.Contains(raw, []byte(`"`+cell+`"`)) {
			r.warn(warning.SpaceInID, line,
				"dropped the spaces around %.140q; an id that really ends in a space needs a YAML or JSON file", cell)
		}
	}
}

func (r *reader) readCells(line int, cells []string, l *layout) {
	// An unquoted separator inside an id would otherwise cut the id short.
	if len(cells) > l.width || slices.ContainsFunc(cells[:min(l.margin, len(cells))], notEmpty) {
		r.fail(line, "the row has cells outside the table's %d columns: quote an id that holds %q, and name every column in a header", l.width-l.margin, l.separator)
		return
	}
	if len(cells) == 1 {
		r.fail(line, "the row is one cell, not from, label and to with %q between them; a table has no comments", l.separator)
		return
	}
	for i, column := range l.columns {
		if column >= len(cells) || cells[column] == "" {
			r.fail(line, "the row has nothing in the column %q", columnNames[i])
			return
		}
	}
	terms, err := termsOf(cells, l.terms)
	if err != nil {
		r.fail(line, "%v", err)
		return
	}
	edge := store.Relationship{From: cells[l.columns[0]], Label: cells[l.columns[1]], To: cells[l.columns[2]]}
	r.emit(line, Row{Edge: store.Edge{Relationship: edge, Terms: terms}})
}

func notEmpty(cell string) bool { return cell != "" }
