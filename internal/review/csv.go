package review

import (
	"strconv"
	"strings"
	"unicode"
)

// special marks the bytes that make a cell need quotes. Some spreadsheets split at semicolons.
var special = func() (table [256]bool) {
	for c := range table {
		table[c] = c < ' ' || c == 0x7f || strings.ContainsRune(`",;`, rune(c))
	}
	return table
}()

// AppendCSV appends a line whose cells stay text in a spreadsheet and on a terminal.
func AppendCSV(line []byte, cells ...string) []byte {
	for i, cell := range cells {
		if i > 0 {
			line = append(line, ',')
		}
		// No entity or action starts so, but a log can hold anything.
		if cell != "" && strings.IndexByte("=+-@ ", cell[0]) >= 0 {
			cell = "'" + cell
		}
		plain := true
		for j := 0; j < len(cell) && plain; j++ {
			plain = !special[cell[j]]
		}
		if plain {
			line = append(line, cell...)
		} else {
			line = append(append(append(line, '"'), strings.ReplaceAll(Printable(cell), `"`, `""`)...), '"')
		}
	}
	return append(line, '\n')
}

// Printable quotes text that holds a control character.
func Printable(text string) string {
	if strings.ContainsFunc(text, unicode.IsControl) {
		return strconv.Quote(text)
	}
	return text
}
