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
  WHERE x.indrelid = c.oid AND x.indimmediate AND x.indisvalid AND CASE c.relreplident WHEN 'i' THEN x.indisreplident ELSE x.indisprimary END)`

// relationsSQL describes a table and then its partitions. to_jsonb reads columns that only later versions have.
const relationsSQL = `WITH RECURSIVE tree(oid, line) AS (
  SELECT oid, ARRAY[oid] FROM pg_catalog.pg_class WHERE oid = to_regclass(%[1]s)
  UNION ALL SELECT i.inhrelid, line || i.inhrelid FROM tree JOIN pg_catalog.pg_inherits i ON i.inhparent = tree.oid
), published AS MATERIALIZED (
  SELECT c.oid, to_jsonb(p) AS facts FROM pg_catalog.pg_publication_tables p JOIN pg_catalog.pg_namespace n ON n.nspname = p.schemaname
  JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relname = p.tablename WHERE p.pubname = %[2]s
) SELECT json_agg(json_build_object(
  'OID', c.oid::bigint, 'Name', format('%%I.%%I', n.nspname, c.relname), 'Kind', c.relkind, 'Logged', c.relpersistence = 'p',
  'Partition', c.relispartition, 'Identity', c.relreplident, 'Key', ` + keySQL + `, 'Filtered', row_security_active(c.oid),
  'Published', (SELECT facts FROM published WHERE published.oid = ANY (line) LIMIT 1),
  'ColumnList', EXISTS (SELECT FROM pg_catalog.pg_publication_rel r JOIN pg_catalog.pg_publication p ON p.oid = r.prpubid
    WHERE p.pubname = %[2]s AND r.prrelid = ANY (line) AND to_jsonb(r)->>'prattrs' IS NOT NULL)
) ORDER BY line) FROM tree JOIN pg_catalog.pg_class c USING (oid) JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace`

type pgRelation struct {
	OID                                     uint32
	Name, Kind, Identity                    string
	Logged, Partition, Filtered, ColumnList bool
	Key                                     []string
	Published                               *struct {
		AttNames  []string
		RowFilter string
	}
}

// columnsSQL sees through domains to the type beneath.
const columnsSQL = `SELECT json_agg(json_build_object(
  'Name', a.attname, 'Type', format_type(t.oid, -1), 'BaseName', t.typname, 'Enum', CASE t.typtype WHEN 'e' THEN t.oid::bigint END,
  'Generated', a.attgenerated <> '', 'Readable', has_column_privilege(a.attrelid, a.attnum, 'SELECT'),
  'Loose', (SELECT NOT collisdeterministic FROM pg_catalog.pg_collation WHERE oid = a.attcollation)))
FROM pg_catalog.pg_attribute a, LATERAL (WITH RECURSIVE bases AS (
  SELECT oid, typname, typtype, typbasetype FROM pg_catalog.pg_type WHERE oid = a.atttypid
  UNION ALL SELECT p.oid, p.typname, p.typtype, p.typbasetype FROM pg_catalog.pg_type p JOIN bases ON p.oid = bases.typbasetype
) SELECT * FROM bases WHERE typtype <> 'd') t WHERE a.attrelid = %d AND a.attnum > 0 AND NOT a.attisdropped`

type pgColumn struct {
	Name, Type, BaseName string
	Enum                 uint32
	Generated, Readable  bool
	// Loose marks a collation under which different texts can be equal.
	Loose bool
}

// A liveTable is a table as the stream will show it.
type liveTable struct {
	*mapping.Table
	name      string   // quoted, with its schema
	relations []uint32 // the table and its partitions
	published bool
	// columns are the table's Columns, then those that only its tests and its key need.
	columns []pgColumn
	layout  ledger.Layout
}

// inspectTable adds to refusal. It returns nil for a table that must not be published.
func (pg *postgres) inspectTable(ctx context.Context, t *mapping.Table, publication string, refusal *Refusal) (*liveTable, error) {
	var tree []pgRelation
	if err := pg.decode(ctx, fmt.Sprintf(relationsSQL, pgText(pgName.join(t.Path, ".")), pgText(publication)), &tree); err != nil {
		return nil, pg.blame(t, err)
	}
	if len(tree) == 0 {
		refusal.add("%s does not exist; upper and lower case count, and a table outside the search path needs its schema", t)
		return nil, nil
	}
	if !checkKinds(tree, refusal) {
		return nil, nil
	}
	root := tree[0]
	if root.Filtered {
		refusal.add("row-level security would hide rows of %s from the copy", root.Name).mend("ALTER ROLE %s BYPASSRLS", pgName(pg.user))
	}
	key := chooseKey(tree, refusal)
	names := slices.Clone(t.Columns)
	for _, name := range slices.Concat(testedColumns(t), key) {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	live := &liveTable{Table: t, name: root.Name, published: checkPublished(tree, names, pgName(publication), refusal)}
	for _, relation := range tree {
		live.relations = append(live.relations, relation.OID)
	}
	var all []pgColumn
	if err := pg.decode(ctx, fmt.Sprintf(columnsSQL, root.OID), &all); err != nil {
		return nil, err
	}
	if !live.pickColumns(all, names, pg.user, refusal) {
		return live, nil
	}
	live.layout = ledger.Layout{Width: len(names)}
	for _, name := range key {
		live.layout.Key = append(live.layout.Key, slices.Index(names, name))
	}
	return live, pg.compileTests(ctx, live, refusal)
}

func testedColumns(t *mapping.Table) (names []string) {
	for _, test := range t.Where {
		names = append(names, test.Column)
	}
	return names
}

func checkKinds(tree []pgRelation, refusal *Refusal) bool {
	const instead = "; read it at intervals instead, in a source that has no publication"
	for i, r := range tree {
		switch {
		case r.Kind != "r" && r.Kind != "p":
			refusal.add("%s is a view or another kind of relation whose changes cannot be published"+instead, r.Name)
		case !r.Logged:
			refusal.add("%s is unlogged, so its changes cannot be published"+instead, r.Name)
		case i > 0 && !r.Partition:
			refusal.add("%s inherits from %s, and no key tells their rows apart"+instead, r.Name, tree[0].Name)
		default:
			continue
		}
		return false
	}
	return true
}

// chooseKey returns nil if the stream will name each row by all its values.
func chooseKey(tree []pgRelation, refusal *Refusal) []string {
	var keyed []pgRelation
	for _, r := range tree {
		switch {
		case r.Kind == "p" || r.Identity == "f":
		case r.Identity == "n" || len(r.Key) == 0:
			refusal.add("%s has no replica identity, such as a primary key that is not deferrable, so publishing it makes the application's own UPDATE and DELETE fail", r.Name).
				mend("ALTER TABLE %s REPLICA IDENTITY FULL", r.Name)
		case !slices.Equal(r.Key, tree[0].Key):
			refusal.add("partition %s names its rows by other columns than the key of %s", r.Name, tree[0].Name).mend("ALTER TABLE %s REPLICA IDENTITY FULL", r.Name)
		default:
			keyed = append(keyed, r)
		}
	}
	if len(keyed) == 0 {
		return nil
	}
	return tree[0].Key
}

// checkPublished reports whether the publication holds every partition.
func checkPublished(tree []pgRelation, columns []string, publication string, refusal *Refusal) bool {
	for _, r := range tree {
		var flaw *Flaw
		switch {
		case r.Kind == "p":
			continue
		case r.Published == nil:
			return false
		case r.Published.RowFilter != "":
			flaw = refusal.add("publication %s filters the rows of %s, so the stream and a SELECT would differ; use where instead", publication, r.Name)
		case r.ColumnList && r.Identity == "f":
			flaw = refusal.add("publication %s lists columns of %s, whose replica identity is FULL, which makes the application's own UPDATE and DELETE fail", publication, r.Name)
		case r.ColumnList && slices.ContainsFunc(columns, func(name string) bool { return !slices.Contains(r.Published.AttNames, name) }):
			flaw = refusal.add("publication %s must list these columns of %s: %s", publication, r.Name, pgName.join(columns, ", "))
		default:
			continue
		}
		flaw.mend("ALTER PUBLICATION %s DROP TABLE %s", publication, tree[0].Name).mend("ALTER PUBLICATION %s ADD TABLE %s", publication, tree[0].Name)
		break
	}
	return true
}

// pickColumns reports whether all of them exist.
func (t *liveTable) pickColumns(all []pgColumn, names []string, user string, refusal *Refusal) bool {
	var known []string
	for _, column := range all {
		known = append(known, column.Name)
	}
	for _, name := range names {
		at := slices.Index(known, name)
		if at < 0 {
			refusal.add("%s has no column %q%s", t.name, name, problem.Suggest(name, known))
			continue
		}
		t.columns = append(t.columns, all[at])
		if all[at].Generated {
			refusal.add("column %q of %s is generated, and PostgreSQL does not send its changes; use the columns that it is made from", name, t.name)
		}
	}
	if slices.ContainsFunc(t.columns, func(c pgColumn) bool { return !c.Readable }) {
		refusal.add("role %s may not read %s", pgName(user), t.name).mend("GRANT SELECT ON %s TO %s", t.name, pgName(user))
	}
	return len(t.columns) == len(names)
}

func (t *liveTable) columnNames() (names []string) {
	for _, column := range t.columns {
		names = append(names, column.Name)
	}
	return names
}
