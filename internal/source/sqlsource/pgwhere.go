package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source/mapping"
)

// The stream brings every row, so the sidecar applies `where` itself. It must agree with SQL's =.
// So the database spells each wanted value as it will spell the column's, and only types are
// taken for which equal values are spelt alike.
var exactTypes = []string{"bool", "int2", "int4", "int8", "text", "varchar", "name", "char", "uuid", "date", "timestamp", "timestamptz"}

// speller returns nil for a column whose values cannot be compared as text.
func speller(column pgColumn) func(string) string {
	switch {
	case column.Loose || column.Element != "":
	case column.Enum != 0 || slices.Contains(exactTypes, column.BaseName):
		return func(text string) string { return text }
	case column.BaseName == "bpchar":
		return func(text string) string { return strings.TrimRight(text, " ") }
	case column.BaseName == "numeric":
		return func(text string) string {
			if !strings.Contains(text, ".") {
				return text
			}
			return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
		}
	}
	return nil
}

type liveTest struct {
	column int
	null   bool
	values map[string]bool
	spell  func(string) string
}

func (t *liveTest) passes(row mapping.Row) bool {
	value := row[t.column]
	if value == nil {
		return t.null
	}
	return len(t.values) > 0 && len(value) <= schema.MaxIDBytes && t.values[t.spell(string(value))]
}

func (pg *postgres) compileTests(ctx context.Context, t *liveTable, refusal *Refusal) error {
	var tests []liveTest
	t.layout.Version = fmt.Sprint(t.columns)
	for _, where := range t.Where {
		at := slices.Index(t.columnNames(), where.Column)
		column := t.columns[at]
		test := liveTest{column: at, null: where.Null, values: map[string]bool{}, spell: speller(column)}
		if len(where.Values) > 0 && test.spell == nil {
			refusal.add("where cannot compare column %q of %s while it is followed live: under its type (%s) or its collation, equal values can be spelt differently",
				column.Name, t.name, column.Type)
		} else if len(where.Values) > 0 {
			var casts []string
			for _, value := range where.Values {
				casts = append(casts, pgText(value)+"::"+column.Type)
			}
			spelt, err := pg.row(ctx, "SELECT "+strings.Join(casts, ", "))
			if err != nil {
				return pg.explain(ctx, t.Table, err)
			}
			for _, value := range spelt {
				test.values[test.spell(value)] = true
			}
			t.layout.Version += fmt.Sprintf("%q", spelt)
		}
		tests = append(tests, test)
	}
	t.layout.Passes = func(row mapping.Row) bool {
		for i := range tests {
			if !tests[i].passes(row) {
				return false
			}
		}
		return true
	}
	return nil
}
