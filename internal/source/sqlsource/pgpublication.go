package sqlsource

import (
	"context"
	"fmt"
	"slices"
)

// publicationsSQL does without the view pg_publication_tables, which in later versions waits for a lock on each published table.
// to_jsonb reads columns that only later versions have.
const publicationsSQL = `SELECT json_agg(json_build_object(
  'Name', p.pubname, 'AllTables', p.puballtables, 'ViaRoot', p.pubviaroot, 'Updates', p.pubupdate, 'Deletes', p.pubdelete,
  'Complete', p.pubinsert AND p.pubupdate AND p.pubdelete AND p.pubtruncate,
  'OmitsGenerated', to_jsonb(p)->>'pubgencols' = 'n', 'Schemas', %s,
  'Entries', (SELECT json_object_agg(r.prrelid, json_build_object('Filtered', to_jsonb(r)->>'prqual' IS NOT NULL,
    'Columns', ARRAY(SELECT attname FROM pg_catalog.pg_attribute
      WHERE attrelid = r.prrelid AND to_jsonb(r)->'prattrs' @> to_jsonb(attnum) ORDER BY attnum)))
    FROM pg_catalog.pg_publication_rel r WHERE r.prpubid = p.oid)
) ORDER BY p.pubname) FROM pg_catalog.pg_publication p`

const publishedSchemaIDsSQL = `ARRAY(SELECT pnnspid::bigint FROM pg_catalog.pg_publication_namespace WHERE pnpubid = p.oid)`

// The versions that first publish schemas, that first list columns, and that first refuse a write whose replica identity has a generated column.
const schemasVersion, columnListVersion, generatedVersion = 15, 15, 18

type pgPublication struct {
	Name                       string
	AllTables, ViaRoot         bool
	Updates, Deletes, Complete bool
	// OmitsGenerated is never set before generatedVersion.
	OmitsGenerated bool
	Schemas        []uint32
	Entries        map[uint32]pgEntry // by table
}

// A pgEntry is a table as a publication lists it.
type pgEntry struct {
	Filtered bool
	Columns  []string // empty for all
}

// publications are those of a database.
type publications struct {
	version int
	// ours is the source's. If it does not exist, it is as CREATE PUBLICATION would make it, with no tables.
	ours   pgPublication
	exists bool
	others []pgPublication
}

func (pg *postgres) readPublications(ctx context.Context, name string) (*publications, error) {
	all := &publications{}
	if err := pg.decode(ctx, "SELECT current_setting('server_version_num')::int / 10000", &all.version); err != nil {
		return nil, err
	}
	schemas := "NULL"
	if all.version >= schemasVersion {
		schemas = publishedSchemaIDsSQL
	}
	if err := pg.decode(ctx, fmt.Sprintf(publicationsSQL, schemas), &all.others); err != nil {
		return nil, err
	}
	at := slices.IndexFunc(all.others, func(p pgPublication) bool { return p.Name == name })
	if at < 0 {
		all.ours = pgPublication{Name: name, Updates: true, Deletes: true, Complete: true, OmitsGenerated: all.version >= generatedVersion}
		return all, nil
	}
	all.ours, all.exists = all.others[at], true
	all.others = slices.Delete(all.others, at, at+1)
	return all, nil
}

// sender returns the table under whose name and entry the changes of r are sent, if they are.
func (p *pgPublication) sender(r pgRelation) (_ pgTableID, sent bool) {
	for _, table := range append(slices.Clone(r.Ancestors), r.pgTableID) {
		_, listed := p.Entries[table.OID]
		switch {
		case listed && p.AllTables: // that could only be an exception, which no tested version has
			return pgTableID{}, false
		case !listed && !p.AllTables && !slices.Contains(p.Schemas, table.Schema):
		case p.ViaRoot:
			return table, true
		default:
			sent = true
		}
	}
	return r.pgTableID, sent
}

func (p *pgPublication) sends(r pgRelation) bool {
	_, sent := p.sender(r)
	return sent
}

func (p *pgPublication) listsColumns(r pgRelation) bool {
	sender, sent := p.sender(r)
	return sent && len(p.Entries[sender.OID].Columns) > 0
}

// holdsOnly reports whether a change to the publication's options can affect no tables but these.
func (p *pgPublication) holdsOnly(tables []uint32) bool {
	for table := range p.Entries {
		if !slices.Contains(tables, table) {
			return false
		}
	}
	return !p.AllTables && len(p.Schemas) == 0
}
