package sqlsource

import (
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/text/problem"
)

// keySQL lists the columns by which the stream names a row of the relation c. A deferrable key does not count.
const keySQL = `(SELECT json_agg(a.attname ORDER BY a.attname) FROM pg_catalog.pg_index x
  JOIN pg_catalog.pg_attribute a ON a.attrelid = x.indrelid AND a.attnum = ANY (x.indkey[0:x.indnkeyatts - 1])
  WHERE x.indrelid = c.oid AND x.indimmediate AND x.indisvalid
    AND CASE c.relreplident WHEN 'i' THEN x.indisreplident ELSE x.indisprimary END)`

// relationSQL describes the relation c of the schema n. It takes no lock on it.
const relationSQL = `json_build_object(
  'OID', c.oid::bigint, 'Schema', n.oid::bigint, 'Name', quote_ident(n.nspname) || '.' || quote_ident(c.relname),
  'Kind', c.relkind, 'Logged', c.relpersistence = 'p', 'Partition', c.relispartition, 'Filtered', row_security_active(c.oid),
  'Identity', c.relreplident, 'Key', ` + keySQL + `,
  'HasPrimaryKey', EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = c.oid AND indisprimary AND indimmediate),
  'HasStored', EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attgenerated = 's' AND NOT attisdropped),
  'HasVirtual', EXISTS (SELECT FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attgenerated = 'v' AND NOT attisdropped),
  'Ancestors', (SELECT json_agg(json_build_object(
      'OID', p.oid::bigint, 'Schema', s.oid::bigint, 'Name', quote_ident(s.nspname) || '.' || quote_ident(p.relname)) ORDER BY height DESC)
    FROM pg_partition_ancestors(c.oid) WITH ORDINALITY a(relid, height)
    JOIN pg_catalog.pg_class p ON p.oid = a.relid JOIN pg_catalog.pg_namespace s ON s.oid = p.relnamespace WHERE height > 1))`

// treeSQL describes a table and then its partitions.
const treeSQL = `WITH RECURSIVE tree(oid, line) AS (
  SELECT oid, ARRAY[oid] FROM pg_catalog.pg_class WHERE oid = to_regclass(%s)
  UNION ALL SELECT i.inhrelid, line || i.inhrelid FROM tree JOIN pg_catalog.pg_inherits i ON i.inhparent = tree.oid
    WHERE NOT i.inhdetachpending
) SELECT json_agg(` + relationSQL + ` ORDER BY line)
FROM tree JOIN pg_catalog.pg_class c USING (oid) JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace`

type pgTableID struct {
	OID, Schema uint32
	Name        string // quoted, with its schema
}

type pgRelation struct {
	pgTableID
	Kind, Identity    string
	Logged, Partition bool
	Filtered          bool // by row-level security
	Key               []string
	HasPrimaryKey     bool
	// These are the two kinds of generated column.
	HasStored, HasVirtual bool
	// Ancestors are the tables of which it is a partition, from the top down.
	Ancestors []pgTableID
}

func (r pgRelation) isPartitioned() bool { return r.Kind == "p" }

// leaves returns the relations that hold the rows.
func leaves(tree []pgRelation) []pgRelation {
	return slices.DeleteFunc(slices.Clone(tree), pgRelation.isPartitioned)
}

const columnsSQL = `SELECT json_agg(` + typeSQL + ` || jsonb_build_object(
  'Name', a.attname, 'Generated', a.attgenerated <> '', 'Readable', has_column_privilege(a.attrelid, a.attnum, 'SELECT'),
  'Loose', (SELECT NOT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation)))
FROM pg_catalog.pg_attribute a WHERE a.attrelid = %d AND a.attnum > 0 AND NOT a.attisdropped`

type pgColumn struct {
	pgType
	Name                string
	Generated, Readable bool
	// Loose marks a collation under which different texts can be equal.
	Loose bool
}

// A liveTable is a table as the stream will show it.
type liveTable struct {
	*mapping.Table
	name      string       // quoted, with its schema
	tree      []pgRelation // the table and its partitions
	relations []uint32     // their ids
	// columns are the table's Columns, then those that only its tests and its key need.
	columns []pgColumn
	layout  ledger.Layout
	// withholdsColumns says that someone keeps some of its columns from a reader, so that advice must not publish them all.
	withholdsColumns bool
}

// An inspection gathers the flaws of a source's tables and its publication, in the order in which to mend them.
type inspection struct {
	*publications
	pg      *postgres
	refusal Refusal
	// relations are those of all the source's tables.
	relations []uint32
	// publishable are the tables that the application can still write to when published, once the advice so far has been run.
	publishable []*liveTable
	// needsGenerated says that this takes a publication that sends generated columns.
	needsGenerated bool
}

// inspectTables adds to the flaws that are known. With a Refusal, the tables are incomplete, and some may be nil.
func (pg *postgres) inspectTables(ctx context.Context, plan *mapping.Plan, known Refusal) ([]*liveTable, error) {
	all, err := pg.readPublications(ctx, plan.Publication)
	if err != nil {
		return nil, err
	}
	if err := pg.setSavepoint(ctx); err != nil {
		return nil, err
	}
	in := &inspection{publications: all, pg: pg, refusal: known}
	tables := make([]*liveTable, len(plan.Tables))
	for i, t := range plan.Tables {
		tables[i], err = in.findTable(ctx, t)
		if err := in.refusal.take(err); err != nil {
			return nil, err
		}
	}
	for _, t := range tables {
		if t == nil {
			continue
		}
		if err := in.refusal.take(in.checkTable(ctx, t)); err != nil {
			return nil, err
		}
	}
	in.advisePublication()
	return tables, in.refusal.err()
}

func (in *inspection) findTable(ctx context.Context, t *mapping.Table) (*liveTable, error) {
	var tree []pgRelation
	if err := in.pg.decode(ctx, fmt.Sprintf(treeSQL, pgText(pgName.join(t.Path, "."))), &tree); err != nil {
		return nil, in.pg.explain(ctx, t, err)
	}
	if err := checkKinds(t, tree); err != nil {
		return nil, err
	}
	live := &liveTable{Table: t, name: tree[0].Name, tree: tree}
	for _, relation := range tree {
		live.relations = append(live.relations, relation.OID)
	}
	in.relations = append(in.relations, live.relations...)
	return live, nil
}

func checkKinds(t *mapping.Table, tree []pgRelation) error {
	const instead = "; read it at intervals instead, in a source that has no publication"
	var refusal Refusal
	if len(tree) == 0 {
		refusal.add("%s does not exist; upper and lower case count, and a table outside the search path needs its schema", t)
	}
	for i, r := range tree {
		switch {
		case r.Kind != "r" && !r.isPartitioned():
			refusal.add("%s is a view or another kind of relation whose changes cannot be published"+instead, r.Name)
		case !r.Logged:
			refusal.add("%s is unlogged, so its changes cannot be published"+instead, r.Name)
		case i > 0 && !r.Partition:
			refusal.add("%s inherits from %s, and no key tells their rows apart"+instead, r.Name, tree[0].Name)
		default:
			continue
		}
		break
	}
	return refusal.err()
}

// checkTable fills in the table's columns and layout.
func (in *inspection) checkTable(ctx context.Context, t *liveTable) error {
	root := t.tree[0]
	if root.Filtered {
		if err := in.pg.adviseBypass(ctx, in.refusal.add("row-level security would hide rows of %s from the copy", t.name)); err != nil {
			return err
		}
	}
	key, identityIsSafe := in.chooseKey(t.tree)
	entriesWillDo := in.checkEntries(t.tree)

	var all []pgColumn
	if err := in.pg.decode(ctx, fmt.Sprintf(columnsSQL, root.OID), &all); err != nil {
		return err
	}
	names := neededColumns(t.Table, key)
	columnsAreSent := t.pickColumns(all, names, &in.refusal)
	if slices.ContainsFunc(t.columns, func(c pgColumn) bool { return !c.Readable }) {
		flaw := in.refusal.add("role %s may not read %s", pgName(in.pg.user), t.name)
		if err := in.pg.adviseSelect(ctx, flaw, t.Table, t.columnNames()); err != nil {
			return err
		}
	}
	if !columnsAreSent {
		return nil
	}
	if identityIsSafe && entriesWillDo && in.checkWithheld(t, all) {
		in.publishable = append(in.publishable, t)
	}

	var types []pgType
	for _, column := range t.columns[:len(t.Columns)] {
		types = append(types, column.pgType)
	}
	t.layout = ledger.Layout{Width: len(names), Forms: pgForms(t.Table, types, &in.refusal)}
	for _, name := range key {
		t.layout.Key = append(t.layout.Key, slices.Index(names, name))
	}
	return in.pg.compileTests(ctx, t, &in.refusal)
}

// neededColumns are the table's Columns, then those that only its tests and its key need.
func neededColumns(t *mapping.Table, key []string) []string {
	return union(t.Columns, slices.Concat(testedColumns(t), key))
}

func testedColumns(t *mapping.Table) (names []string) {
	for _, test := range t.Where {
		names = append(names, test.Column)
	}
	return names
}

// pickColumns reports whether the stream can carry all of them.
func (t *liveTable) pickColumns(all []pgColumn, names []string, refusal *Refusal) bool {
	var known []string
	for _, column := range all {
		known = append(known, column.Name)
	}
	flaws := len(*refusal)
	for _, name := range names {
		at := slices.Index(known, name)
		if at < 0 {
			refusal.add("%s has no column %q%s", t.name, name, problem.Suggest(name, known))
			continue
		}
		t.columns = append(t.columns, all[at])
		if all[at].Generated {
			refusal.add("column %q of %s is generated, so the stream cannot be relied on to carry it; "+
				"use the columns that it is made from, or read the table at intervals", name, t.name)
		}
	}
	return len(*refusal) == flaws
}

func (t *liveTable) columnNames() (names []string) {
	for _, column := range t.columns {
		names = append(names, column.Name)
	}
	return names
}
