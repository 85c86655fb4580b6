package sqlsource

import (
	"context"
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/source/mapping"
)

// These are the two questions that a live session asks of the catalog. Neither locks a table.
// Both rest on this: a catalog's row gets a new xmin at each change, so a change still shows after it has been undone.

// familySQL finds the source's tables, with the relations below and above each. Its parts in braces are filled in.
const familySQL = `WITH RECURSIVE roots(place, oid, used) AS (VALUES {tables}),
tree(place, oid, parent, depth) AS (
  SELECT place, oid, 0::oid, 0 FROM roots
  UNION ALL SELECT place, inhrelid, inhparent, depth + 1 FROM tree JOIN pg_catalog.pg_inherits ON inhparent = tree.oid
), family AS (
  TABLE tree
  UNION ALL SELECT place, relid::oid, 0, 1 - height::int FROM roots, pg_partition_ancestors(oid) WITH ORDINALITY a(relid, height)
    WHERE height > 1
), publication AS (SELECT oid, xmin, puballtables, pubviaroot FROM pg_catalog.pg_publication WHERE pubname = {publication}) `

// commonSQL has what belongs to no one relation. Renaming a value of an enum changes rows in silence.
const commonSQL = `ROW(
  ARRAY(SELECT oid FROM roots ORDER BY place), (SELECT ROW(oid, xmin) FROM publication),
  ARRAY(SELECT ROW(oid, xmin) FROM pg_catalog.pg_enum WHERE enumtypid = ANY ({enums}::oid[]) ORDER BY oid),
  ` + citusCatalog + `::oid, ARRAY({sharded}))::text`

// digestSQL changes with any row that shapeSQL reads. It runs in each round that follows a commit, so it must be quick.
const digestSQL = `SELECT sha256(convert_to(string_agg(part, ',' ORDER BY part COLLATE "C"), 'UTF8')) FROM (
  SELECT ` + commonSQL + `
  UNION ALL SELECT concat_ws(' ', 'table', oid, (SELECT xmin FROM pg_catalog.pg_class WHERE oid = family.oid),
    ARRAY(SELECT xmin FROM pg_catalog.pg_attribute WHERE attrelid = family.oid AND attnum > 0 ORDER BY attnum)) FROM family
  UNION ALL SELECT concat_ws(' ', 'parent', inhrelid, xmin) FROM pg_catalog.pg_inherits
    WHERE inhrelid = ANY (ARRAY(SELECT oid FROM family))
  UNION ALL SELECT concat_ws(' ', 'key', indexrelid) FROM pg_catalog.pg_index
    WHERE indrelid = ANY (ARRAY(SELECT oid FROM tree)) AND (indisprimary OR indisreplident)
  UNION ALL SELECT concat_ws(' ', 'entry', r.xmin) FROM publication p JOIN pg_catalog.pg_publication_rel r ON r.prpubid = p.oid
  UNION ALL SELECT concat_ws(' ', 'schema', n.oid) FROM publication p JOIN {schemas} n ON n.pnpubid = p.oid
) AS parts(part)`

// bornSQL tells whether the relation c has been a partition since it was made, and names the transaction that made it.
// Attaching or detaching a table rewrites the entries of all its own columns, and never that of a system column.
// So it is enough that one column, marked as inherited, was written by the same command as the system column.
const bornSQL = `SELECT s.xmin::text::bigint FROM pg_catalog.pg_attribute s JOIN pg_catalog.pg_attribute a USING (attrelid)
  WHERE attrelid = c.oid AND s.attname = 'tableoid' AND a.attnum > 0 AND a.attinhcount > 0
    AND a.xmin = s.xmin AND a.cmin = s.cmin AND a.xmax = '0' AND s.xmax = '0' LIMIT 1`

// shapeSQL gives a shape. A table's row in pg_depend is rewritten when it moves between schemas.
const shapeSQL = `SELECT json_build_object('Digest', (` + digestSQL + `), 'Common', ` + commonSQL + `,
  'AllTables', (SELECT puballtables FROM publication), 'ViaRoot', (SELECT pubviaroot FROM publication),
  'Relations', json_agg(json_build_object(
    'Table', place, 'OID', c.oid::bigint, 'Parent', parent::bigint, 'Depth', depth,
    'Partition', relispartition, 'Partitioned', relkind = 'p',
    'Fixed', ROW(depth, relam, numbers, ARRAY(SELECT xmin FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid ORDER BY inhseqno))::text,
    'Entry', (SELECT r.xmin::text FROM publication p JOIN pg_catalog.pg_publication_rel r ON r.prpubid = p.oid WHERE prrelid = c.oid),
    'SchemaEntry', (SELECT ROW(n.oid, ARRAY(SELECT xmin FROM pg_catalog.pg_depend
        WHERE classid = 'pg_catalog.pg_class'::regclass AND objid = c.oid AND refclassid = 'pg_catalog.pg_namespace'::regclass))::text
      FROM publication p JOIN {schemas} n ON n.pnpubid = p.oid WHERE pnnspid = relnamespace),
    'File', relfilenode::bigint, 'BornIn', (` + bornSQL + `), 'Types', types, 'Stamps', stamps,
    'Leading', ARRAY(SELECT attname FROM pg_catalog.pg_attribute
      WHERE attrelid = c.oid AND attnum BETWEEN 1 AND last AND NOT attisdropped AND attgenerated = '' ORDER BY attnum)
  ) ORDER BY place, depth, c.oid))
FROM family JOIN pg_catalog.pg_class c USING (oid) JOIN roots USING (place), LATERAL (
  SELECT array_agg(ROW(attname, attnum, atttypid) ORDER BY attnum) AS numbers, max(attnum) AS last,
    json_object_agg(attname, atttypid::bigint) AS types, array_agg(xmin ORDER BY attnum)::text AS stamps
  FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attname = ANY (used)) AS columns`

// catalogQueries are digestSQL and shapeSQL for one source.
type catalogQueries struct{ digest, shape string }

// tableID is SQL for the table that a name now leads to, or NULL.
func tableID(t *mapping.Table) string {
	return "to_regclass(" + pgText(pgName.join(t.Path, ".")) + ")::oid"
}

func (pg *postgres) catalogQueries(ctx context.Context, plan *mapping.Plan, tables []*liveTable) (catalogQueries, error) {
	var roots, enums []string
	for i, t := range tables {
		var used []string
		for _, column := range t.columns {
			used = append(used, pgText(column.Name))
			if column.Enum != 0 {
				enums = append(enums, fmt.Sprint(column.Enum))
			}
		}
		roots = append(roots, fmt.Sprintf("(%d, %s, ARRAY[%s]::name[])", i, tableID(t.Table), strings.Join(used, ", ")))
	}
	schemas := "pg_catalog.pg_publication_namespace"
	if pg.isVersion14() {
		schemas = "(SELECT 0::oid AS oid, 0::oid AS pnpubid, 0::oid AS pnnspid WHERE false)"
	}
	sharded := "SELECT 0 WHERE false"
	hasCitus, err := pg.hasCitus(ctx)
	if hasCitus {
		sharded = fmt.Sprintf(shardedSQL, "ARRAY(SELECT oid FROM roots)")
	}
	// A Replacer makes one pass, so braces in a user's names stay as they are.
	parts := strings.NewReplacer("{tables}", strings.Join(roots, ", "), "{publication}", pgText(plan.Publication),
		"{enums}", pgText("{"+strings.Join(enums, ",")+"}"), "{schemas}", schemas, "{sharded}", sharded)
	return catalogQueries{digest: parts.Replace(familySQL + digestSQL), shape: parts.Replace(familySQL + shapeSQL)}, err
}
