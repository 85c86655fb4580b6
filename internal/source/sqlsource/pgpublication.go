package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strings"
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

// ownPublication ends the problems that a change to a shared publication could mend only at a cost to others.
const ownPublication = "name a new publication for the sidecar, and check again"

// checkEntries reports whether the publication's entries for a table, if it has any, will do with more columns.
func (in *inspection) checkEntries(tree []pgRelation) bool {
	name := pgName(in.ours.Name)
	for _, r := range leaves(tree) {
		sender, sent := in.ours.sender(r)
		switch {
		case !sent:
			continue
		case slices.Contains(tree[0].Ancestors, sender):
			in.refusal.add("publication %s sends the changes of %s as those of %s; read that table, or "+ownPublication,
				name, r.Name, sender.Name)
		case in.ours.Entries[sender.OID].Filtered:
			// Dropping the filter would send its other readers the rows that someone meant to keep from them.
			in.refusal.add("publication %s filters the rows of %s, so the stream and a SELECT would differ; "+ownPublication,
				name, sender.Name)
		default:
			continue
		}
		return false
	}
	return true
}

// advisePublication comes last, as only the tables that have passed the other checks are safe to publish.
func (in *inspection) advisePublication() {
	in.extendColumnLists()
	name, list := pgName(in.ours.Name), strings.Join(in.unpublished(), ", ")
	switch {
	case !in.exists && list == "":
		in.refusal.add("publication %s does not exist", name)
	case !in.exists && in.needsGenerated:
		in.refusal.add("publication %s does not exist", name).
			mend("CREATE PUBLICATION %s FOR TABLE %s WITH (publish_generated_columns = stored)", name, list)
	case !in.exists:
		in.refusal.add("publication %s does not exist", name).mend("CREATE PUBLICATION %s FOR TABLE %s", name, list)
	case list != "":
		in.refusal.add("publication %s does not hold all of %s, so changes would be missed", name, list).
			mend("ALTER PUBLICATION %s ADD TABLE %s", name, list)
	}

	var safe []uint32
	for _, t := range in.publishable {
		// A later partition of a table with no primary key would have no replica identity.
		if root := t.tree[0]; !root.isPartitioned() || root.HasPrimaryKey || !in.ours.sends(root) {
			safe = append(safe, t.relations...)
		}
	}
	switch {
	case in.ours.Complete:
	case in.ours.holdsOnly(safe):
		in.refusal.add("publication %s leaves out some kinds of change, so a removal could be missed; "+ifShared, name).
			mend("ALTER PUBLICATION %s SET (publish = 'insert, update, delete, truncate')", name)
	default:
		in.refusal.add("publication %s leaves out some kinds of change, so a removal could be missed, "+
			"and adding them could make UPDATE and DELETE fail on some of its tables; "+ownPublication, name)
	}
}

const ifShared = "if others read this publication, name a new one for the sidecar instead"

// extendColumnLists keeps out of the stream all that a list has kept out, but for what the source needs.
func (in *inspection) extendColumnLists() {
	var senders []pgTableID
	wanted := map[pgTableID][]string{} // a source may read one table several times
	for _, t := range in.publishable {
		for _, r := range leaves(t.tree) {
			if !in.ours.listsColumns(r) {
				continue
			}
			sender, _ := in.ours.sender(r)
			if wanted[sender] == nil {
				senders, wanted[sender] = append(senders, sender), in.ours.Entries[sender.OID].Columns
			}
			wanted[sender] = union(wanted[sender], t.columnNames())
		}
	}
	for _, sender := range senders {
		missing := wanted[sender][len(in.ours.Entries[sender.OID].Columns):]
		if len(missing) == 0 {
			continue
		}
		// In one transaction, or the publication's readers would miss the changes in between.
		name := pgName(in.ours.Name)
		in.refusal.add("publication %s must list these columns of %s too: %s; "+ifShared, name, sender.Name, pgName.join(missing, ", ")).
			mend("BEGIN; ALTER PUBLICATION %[1]s DROP TABLE %[2]s; ALTER PUBLICATION %[1]s ADD TABLE %[2]s (%[3]s); COMMIT",
				name, sender.Name, pgName.join(wanted[sender], ", "))
	}
}

// unpublished returns the entries to add to the publication.
func (in *inspection) unpublished() (entries []string) {
	for _, t := range in.publishable {
		missing := in.unsent(t)
		switch {
		case t.withholdsColumns:
			for i := range missing {
				missing[i] += " (" + pgName.join(in.columnsNeededOf(t), ", ") + ")"
			}
		// Publishing a table publishes its later partitions too, which is safe only if they will have a key.
		// It can also override its partitions' column lists.
		case len(missing) > 0 && t.tree[0].HasPrimaryKey && !slices.ContainsFunc(t.tree, in.ours.listsColumns):
			missing = []string{t.name}
		}
		entries = union(entries, missing)
	}
	return entries
}

// unsent names the relations of a table whose changes the publication lacks.
func (in *inspection) unsent(t *liveTable) (names []string) {
	for _, r := range leaves(t.tree) {
		if !in.ours.sends(r) {
			names = append(names, r.Name)
		}
	}
	return names
}

// columnsNeededOf covers all of the source's readings of one table.
func (in *inspection) columnsNeededOf(t *liveTable) (names []string) {
	for _, other := range in.publishable {
		if other.name == t.name {
			names = union(names, other.columnNames())
		}
	}
	return names
}

// checkWithheld reports whether a table can be published with no column that someone has kept from the role, or from another publication.
func (in *inspection) checkWithheld(t *liveTable, columns []pgColumn) bool {
	readsSome := slices.ContainsFunc(columns, func(c pgColumn) bool { return c.Readable })
	readsAll := !slices.ContainsFunc(columns, func(c pgColumn) bool { return !c.Readable })
	isListedElsewhere := slices.ContainsFunc(in.others, func(p pgPublication) bool { return slices.ContainsFunc(t.tree, p.listsColumns) })
	t.withholdsColumns = readsSome && !readsAll || isListedElsewhere
	if !t.withholdsColumns || len(in.unsent(t)) == 0 {
		return true
	}
	hasKey := func(r pgRelation) bool {
		return !r.hasFullIdentity() && !r.hasNoIdentity() && slices.Equal(r.Key, t.tree[0].Key)
	}
	canList := in.version >= columnListVersion && len(in.ours.Schemas) == 0 && len(slices.DeleteFunc(leaves(t.tree), hasKey)) == 0
	if !canList {
		in.refusal.add("%s is not published, and has columns that are kept from this role or from another publication; "+
			"a column list takes PostgreSQL %d, a key, and a publication with no schemas, so publish all of it yourself, or read it at intervals",
			t.name, columnListVersion)
	}
	return canList
}
