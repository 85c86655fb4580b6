package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// typeSQL describes the type a.atttypid. It sees through domains, to the type beneath and to that of an array's elements.
const typeSQL = `(WITH RECURSIVE layers AS (
  SELECT 0 AS depth, oid, typname, typtype, typbasetype, typelem, typoutput FROM pg_catalog.pg_type WHERE oid = a.atttypid
  UNION ALL SELECT depth + 1, t.oid, t.typname, t.typtype, t.typbasetype, t.typelem, t.typoutput FROM layers l JOIN pg_catalog.pg_type t
    ON t.oid = CASE WHEN l.typtype = 'd' THEN l.typbasetype WHEN l.typoutput = 'pg_catalog.array_out'::regproc THEN l.typelem END
) SELECT jsonb_build_object(
  'Type', format_type((array_agg(oid ORDER BY depth))[1], -1), 'BaseName', (array_agg(typname ORDER BY depth))[1],
  'Element', (array_agg(typname ORDER BY depth))[2], 'Nested', count(*) > 2, 'Enum', max(oid::bigint) FILTER (WHERE typtype = 'e')
) FROM layers WHERE typtype <> 'd')`

type pgType struct {
	Type, BaseName string
	// Element names the type of an array's elements. Nested says that those are arrays too, through a domain.
	Element string
	Nested  bool
	// Enum is set for an enum, and for an array of one.
	Enum uint32
}

func isJSON(typeName string) bool { return typeName == "json" || typeName == "jsonb" }

// pgForms takes the types of a table's Columns. It returns nil if all of them are plain.
func pgForms(t *mapping.Table, types []pgType, refusal *Refusal) []mapping.Form {
	forms := make([]mapping.Form, len(types))
	for i, typ := range types {
		switch {
		case typ.Nested || isJSON(typ.Element) || typ.Element == "box": // boxes have semicolons between them
			refusal.add("%s: the elements of column %q (%s) cannot stand in an edge; spell them in a query", t, t.Columns[i], typ.Type)
		case typ.Element == "bpchar":
			forms[i] = mapping.PaddedArray
		case typ.Element != "":
			forms[i] = mapping.Array
		case isJSON(typ.BaseName):
			forms[i] = mapping.JSON
		}
	}
	return checkForms(t, forms, refusal)
}

// checkForms returns nil for forms that are all plain, which spares each row a search for lists.
func checkForms(t *mapping.Table, forms []mapping.Form, refusal *Refusal) []mapping.Form {
	if !slices.ContainsFunc(forms, func(form mapping.Form) bool { return form != mapping.Plain }) {
		return nil
	}
	if err := t.CheckForms(forms); err != nil {
		refusal.add("%s: %v", t, err)
	}
	return forms
}

// readingLayout is for a table whose rows the database has already tested.
func readingLayout(t *mapping.Table, forms []mapping.Form) ledger.Layout {
	return ledger.Layout{Width: len(t.Columns), Forms: forms, Version: fmt.Sprintf("%d", forms)}
}

// readingLayouts tries each table, and so locks it. A Refusal has the flaws of them all.
func (pg *postgres) readingLayouts(ctx context.Context, tables []*mapping.Table) ([]ledger.Layout, error) {
	if err := pg.setSavepoint(ctx); err != nil {
		return nil, err
	}
	var refusal Refusal
	var typeIDs []string
	for _, t := range tables {
		result := pg.conn.ExecParams(ctx, filteredSelect(t)+" LIMIT 0", nil, nil, nil, nil)
		fields := result.FieldDescriptions()
		for _, field := range fields[:min(len(fields), len(t.Columns))] {
			typeIDs = append(typeIDs, fmt.Sprint(field.DataTypeOID))
		}
		_, err := result.Close()
		if err := refusal.take(pg.explain(ctx, t, err)); err != nil {
			return nil, err
		}
	}
	if len(refusal) > 0 {
		return nil, refusal
	}

	var types []pgType
	const typesSQL = `SELECT json_agg(` + typeSQL + ` ORDER BY place) FROM unnest('{%s}'::oid[]) WITH ORDINALITY a(atttypid, place)`
	if err := pg.decode(ctx, fmt.Sprintf(typesSQL, strings.Join(typeIDs, ",")), &types); err != nil {
		return nil, err
	}
	if slices.Contains(types, pgType{}) {
		return nil, errReshaped // a type is newer than the snapshot
	}
	var layouts []ledger.Layout
	for _, t := range tables {
		layouts = append(layouts, readingLayout(t, pgForms(t, types[:len(t.Columns)], &refusal)))
		types = types[len(t.Columns):]
	}
	return layouts, refusal.err()
}
