package openfga

import (
	"encoding/csv"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

var (
	neededColumns = []string{"user_type", "user_id", "relation", "object_type", "object_id"}
	allColumns    = append([]string{"user_relation", "condition_name", "condition_context"}, neededColumns...)
)

// ParseTable reads the CSV form of tuples.
func ParseTable(text peer.Text) (tuples []peer.Tuple, err error) {
	rows := csv.NewReader(strings.NewReader(text.Content))
	rows.FieldsPerRecord = -1
	first, _, _ := strings.Cut(strings.TrimSpace(text.Content), "\n")
	if i := strings.IndexAny(first, ",;\t"); i >= 0 {
		rows.Comma = rune(first[i])
	}
	var header []string
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) && header != nil {
			return tuples, nil
		} else if fault, known := errors.AsType[*csv.ParseError](err); known {
			return nil, text.At(fault.Line-1).Problem("%v", fault.Err)
		} else if err != nil {
			return nil, text.Start.Problem("the table has no header")
		}
		line, _ := rows.FieldPos(0)
		switch at := text.At(line - 1); {
		case strings.TrimSpace(strings.Join(row, "")) == "":
		case header == nil && strings.EqualFold(strings.Join(row, ""), "sep="): // a spreadsheet's line, which named the separator
		case header == nil:
			header, err = readHeader(row, at)
		default:
			var t peer.Tuple
			t, err = fromRow(row, header, at)
			tuples = append(tuples, t)
		}
		if err != nil {
			return nil, err
		}
	}
}

// readHeader refuses a column that it does not know, as fga does: it may be a misspelt condition_name.
func readHeader(row []string, at peer.Place) (header []string, err error) {
	for _, name := range row {
		name = strings.ToLower(strings.TrimSpace(name))
		if name != "" && (slices.Contains(header, name) || !slices.Contains(allColumns, name)) {
			return nil, at.Problem("the header has an unknown or repeated column %.80q; the columns are %s", name, strings.Join(allColumns, ", "))
		}
		header = append(header, name)
	}
	for _, name := range neededColumns {
		if !slices.Contains(header, name) {
			return nil, at.Problem("the header lacks the column %s", name)
		}
	}
	return header, nil
}

func fromRow(row, header []string, at peer.Place) (peer.Tuple, error) {
	if len(row) != len(header) {
		return peer.Tuple{}, at.Problem("the row has %d cells, and the header has %d", len(row), len(header))
	}
	for i, name := range header {
		if name == "" && strings.TrimSpace(row[i]) != "" {
			return peer.Tuple{}, at.Problem("column %d has a value, but no name", i+1)
		}
	}
	cell := func(name string) string {
		if i := slices.Index(header, name); i >= 0 {
			return strings.Trim(row[i], " \t") // OpenFGA allows neither in a name or an id
		}
		return ""
	}
	for _, name := range neededColumns {
		if cell(name) == "" {
			return peer.Tuple{}, at.Problem("%s is empty", name)
		}
	}
	user := cell("user_type") + ":" + cell("user_id")
	if relation := cell("user_relation"); relation != "" {
		user += "#" + relation
	}
	t, err := newTuple(user, cell("relation"), cell("object_type")+":"+cell("object_id"), at)
	t.Condition = cell("condition_name")
	if err != nil || cell("condition_context") == "" {
		return t, err
	}
	if t.Params, err = peer.ParseContext(cell("condition_context")); err != nil {
		return t, at.Problem("%v", err)
	}
	if t.Condition == "" && len(t.Params) > 0 {
		return t, at.Problem("the row has a condition_context, but no condition_name")
	}
	return t, nil
}
