package relfile

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/store"
)

func newCSV(text []byte, separator rune) *csv.Reader {
	rows := csv.NewReader(bytes.NewReader(text))
	rows.Comma, rows.FieldsPerRecord, rows.ReuseRecord = separator, -1, true
	rows.TrimLeadingSpace = separator != '\t' // it would swallow empty cells
	return rows
}

// readRow returns the next row's cells, trimmed, without the empty ones at its end.
func readRow(rows *csv.Reader) ([]string, error) {
	cells, err := rows.Read()
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells, err
}

func (r *reader) readTable(text []byte) {
	l, found := r.findLayout(text)
	if !found {
		return
	}
	rows := newCSV(text[l.offset:], l.separator)
	for !r.full() {
		cells, err := readRow(rows)
		if errors.Is(err, io.EOF) {
			return
		}
		if parseErr, ok := errors.AsType[*csv.ParseError](err); ok {
			r.fail(l.line+parseErr.StartLine-1, `%v; a cell that holds " is written in quotes, with that " doubled`, parseErr.Err)
			continue
		}
		// Files that were joined end to end repeat their header.
		if len(cells) == 0 || slices.Equal(cells, l.header) {
			continue
		}
		line, _ := rows.FieldPos(0)
		r.readCells(l.line+line-1, cells, &l)
	}
}

func (r *reader) readCells(line int, cells []string, l *layout) {
	// An unquoted separator inside an id would otherwise cut the id short.
	if len(cells) > l.width || slices.ContainsFunc(cells[:min(l.margin, len(cells))], notEmpty) {
		r.fail(line, "the row has cells outside the table's %d columns: quote an id that holds %q, and name every column in a header", l.width-l.margin, l.separator)
		return
	}
	for i, column := range l.columns {
		if column >= len(cells) || cells[column] == "" {
			r.fail(line, "the row has nothing in the column %q", columnNames[i])
			return
		}
	}
	r.emit(line, store.Edge{From: cells[l.columns[0]], Label: cells[l.columns[1]], To: cells[l.columns[2]]})
}

func notEmpty(cell string) bool { return cell != "" }
