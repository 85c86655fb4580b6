package sqlsource

import (
	"context"
	"regexp"
	"slices"

	"github.com/rppm/rppm/internal/source/mapping"
)

// Describe lists a database's tables, with their keys. It reads no rows of theirs.
func Describe(ctx context.Context, url string) ([]mapping.Described, error) {
	db, err := connect(ctx, url)
	if err != nil {
		return nil, err
	}
	defer db.close()
	return db.describe(ctx)
}

// describeSQL leaves out partitions, and what the system, an extension or the sidecar's own store made.
const describeSQL = `WITH tables AS (
  SELECT c.oid, CASE WHEN pg_table_is_visible(c.oid) THEN json_build_array(c.relname) ELSE json_build_array(n.nspname, c.relname) END AS path
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE c.relkind IN ('r', 'p') AND NOT c.relispartition AND n.nspname !~ '^pg_' AND n.nspname <> 'information_schema' AND c.relname !~ '^rppm_'
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_depend WHERE classid = 'pg_catalog.pg_class'::regclass AND objid = c.oid AND deptype = 'e')
), keys AS (
  SELECT conrelid, contype, confrelid, conkey,
    ARRAY(SELECT attname FROM unnest(conkey) WITH ORDINALITY k(n, i) JOIN pg_catalog.pg_attribute ON attrelid = conrelid AND attnum = n ORDER BY i) AS own,
    ARRAY(SELECT attname FROM unnest(confkey) WITH ORDINALITY k(n, i) JOIN pg_catalog.pg_attribute ON attrelid = confrelid AND attnum = n ORDER BY i) AS theirs
  FROM pg_catalog.pg_constraint WHERE contype IN ('p', 'f')
) SELECT json_agg(json_build_object(
  'Path', path,
  'Key', (SELECT own FROM keys WHERE conrelid = t.oid AND contype = 'p'),
  'Columns', (SELECT json_agg(json_build_object('Name', attname, 'Boolean', atttypid = 'bool'::regtype,
      'Time', atttypid IN ('date'::regtype, 'timestamp'::regtype, 'timestamptz'::regtype),
      'Choices', ARRAY(SELECT enumlabel FROM pg_catalog.pg_enum WHERE enumtypid = atttypid ORDER BY enumsortorder)) ORDER BY attnum)
    FROM pg_catalog.pg_attribute WHERE attrelid = t.oid AND attnum > 0 AND NOT attisdropped),
  'References', (SELECT json_agg(json_build_object('Columns', own, 'Target', target.path, 'TargetColumns', theirs) ORDER BY conkey)
    FROM keys JOIN tables target ON target.oid = confrelid WHERE conrelid = t.oid)
) ORDER BY path::text COLLATE "C") FROM tables t`

func (pg *postgres) describe(ctx context.Context) (tables []mapping.Described, err error) {
	err = pg.decode(ctx, describeSQL, &tables)
	return tables, err
}

const (
	myColumnsSQL = `SELECT c.table_name, c.column_name, c.data_type, c.column_type FROM information_schema.columns c
JOIN information_schema.tables t ON t.table_schema = c.table_schema AND BINARY t.table_name = BINARY c.table_name
WHERE c.table_schema = DATABASE() AND t.table_schema = DATABASE() AND t.table_type <> 'VIEW' ORDER BY BINARY c.table_name, c.ordinal_position`
	myKeysSQL = `SELECT table_name, constraint_name, column_name, referenced_table_name, referenced_column_name FROM information_schema.key_column_usage
WHERE table_schema = DATABASE() AND (constraint_name = 'PRIMARY' OR referenced_table_schema = DATABASE()) ORDER BY table_name, constraint_name, ordinal_position`
)

func (my *mySQL) describe(ctx context.Context) (tables []mapping.Described, err error) {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	places := map[string]int{}
	table := func(name []byte) *mapping.Described {
		if _, seen := places[string(name)]; !seen {
			places[string(name)], tables = len(tables), append(tables, mapping.Described{Path: []string{string(name)}})
		}
		return &tables[places[string(name)]]
	}
	_, err = my.scan(ctx, myColumnsSQL, func(row mapping.Row) error {
		t, kind := table(row[0]), string(row[2])
		column := mapping.Column{Name: string(row[1]), Boolean: string(row[3]) == "tinyint(1)", Time: slices.Contains([]string{"date", "datetime", "timestamp"}, kind)}
		if kind == "enum" {
			for _, choice := range enumChoice.FindAllSubmatch(row[3], -1) {
				column.Choices = append(column.Choices, string(choice[1]))
			}
		}
		t.Columns = append(t.Columns, column)
		return nil
	})
	if err != nil {
		return nil, err
	}
	var last [2]string // the table and the constraint of the row before
	_, err = my.scan(ctx, myKeysSQL, func(row mapping.Row) error {
		t := table(row[0])
		if row[3] == nil {
			t.Key = append(t.Key, string(row[2]))
			return nil
		}
		if this := [2]string{string(row[0]), string(row[1])}; this != last {
			last, t.References = this, append(t.References, mapping.Reference{Target: []string{string(row[3])}})
		}
		r := &t.References[len(t.References)-1]
		r.Columns, r.TargetColumns = append(r.Columns, string(row[2])), append(r.TargetColumns, string(row[4]))
		return nil
	})
	return tables, err
}

var enumChoice = regexp.MustCompile(`'((?:[^']|'')*)'`)
