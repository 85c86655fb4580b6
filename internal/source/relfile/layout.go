package relfile

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// maxTitleLines is how many lines with text may stand above the table.
const maxTitleLines = 20

var (
	columnNames   = [3]string{"from", "label", "to"}
	separatorLine = regexp.MustCompile(`(?i)^"?sep=([^"])"?[,;\t ]*$`)
	// entityLike finds type:id in a line. "Exported: today", "T12:30" and "https://x" are not that.
	entityLike = regexp.MustCompile(`(^|[\s,;"'|])[A-Za-z_][A-Za-z0-9_./-]*:([^\s/,;"]|/[^/])`)
)

// A layout says where the relationships in a table are.
type layout struct {
	offset, line int // of the header, or else of the first row
	separator    rune
	header       []string
	headerCells  int    // with the empty ones at its end
	columns      [3]int // of from, label and to
	terms        [3]int // of expires, condition and params; -1 for none
	// Rows have text only in the columns from margin up to width.
	margin, width int
}

// findLayout reads up to the first line that is a header or a row.
func (r *reader) findLayout(text []byte) (layout, bool) {
	separators := []rune{',', ';', '\t', '|'}
	var titles problem.List
	unknownHeader, offset, line := 0, 0, 0
	for raw := range bytes.Lines(text) {
		line++
		start, raw := offset, bytes.TrimSuffix(raw, []byte("\n"))
		offset += len(raw) + 1
		if len(bytes.Trim(raw, " \t,;\"\u00a0")) == 0 {
			continue
		}
		if match := separatorLine.FindSubmatch(raw); match != nil {
			separators = bytes.Runes(match[1])
			continue
		}
		l, filled := recognize(raw, separators)
		switch {
		case l.header != nil && !r.checkHeader(line, l.header):
			return layout{}, false
		case l.width > 0 && l.header == nil && unknownHeader > 0:
			r.fail(unknownHeader, "this header does not name the columns from, label and to, so their order is unknown")
			return layout{}, false
		case l.width > 0:
			l.offset, l.line = start, line
			for _, title := range titles {
				r.warnings.Warn(warning.SkippedTitle, title)
			}
			l.terms = r.findTerms(line, l.header)
			return l, true
		case entityLike.Match(raw) || len(titles) == maxTitleLines:
			r.failToStart(unknownHeader, line)
			return layout{}, false
		case filled >= len(columnNames):
			unknownHeader = line
		}
		titles = append(titles, problem.Problem{File: r.path, Line: line, Message: "skipped as a title above the table"})
	}
	if len(titles) > 0 {
		r.failToStart(unknownHeader, titles[0].Line)
	}
	return layout{}, false
}

func (r *reader) failToStart(unknownHeader, line int) {
	if unknownHeader > 0 {
		line = unknownHeader
	}
	r.fail(line, "expected a header with the columns from, label and to, or a row such as user:ana,works-for,firm:acme")
}

// recognize reads a line as a header or a row. If it is neither, the layout is
// zero and filled is the most cells with text that any separator gives it.
func recognize(line []byte, separators []rune) (l layout, filled int) {
	for _, separator := range separators {
		cells, err := newCSV(line, separator).Read()
		if err != nil {
			continue
		}
		count := len(cells)
		cells = tidy(cells)
		margin := max(0, slices.IndexFunc(cells, notEmpty))
		l := layout{separator: separator, header: cells, headerCells: count, width: len(cells)}
		for i, name := range columnNames {
			l.columns[i] = slices.IndexFunc(cells, func(cell string) bool { return strings.EqualFold(cell, name) })
		}
		if !slices.Contains(l.columns[:], -1) {
			return l, 0
		}
		if row := cells[margin:]; len(row) >= 3 && entityLike.MatchString(row[0]) && entityLike.MatchString(row[2]) {
			return layout{separator: separator, columns: [3]int{margin, margin + 1, margin + 2}, margin: margin, width: margin + 3}, 0
		}
		filled = max(filled, len(cells)-margin)
	}
	return layout{}, filled
}

func (r *reader) checkHeader(line int, header []string) bool {
	seen := map[string]bool{}
	for _, cell := range header {
		name := strings.ToLower(cell)
		if seen[name] && (slices.Contains(columnNames[:], name) || name == termNames[0] || r.conditions && slices.Contains(termNames[:], name)) {
			r.fail(line, "the header names the column %q twice", name)
			return false
		}
		seen[name] = true
	}
	return true
}
