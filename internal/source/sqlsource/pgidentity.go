package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// A table's replica identity is the columns by which the stream names a row: its key, or with FULL, all of them.
// PostgreSQL refuses an UPDATE or DELETE on a published table unless the publication sends the whole of it.

func (r *pgRelation) hasFullIdentity() bool { return r.Identity == "f" }

func (r *pgRelation) hasNoIdentity() bool {
	return r.Identity == "n" || !r.hasFullIdentity() && len(r.Key) == 0
}

// lendsKeyTo reports whether the stream names the rows of a leaf by the key of this table.
func (r *pgRelation) lendsKeyTo(leaf pgRelation) bool {
	return !leaf.hasFullIdentity() && !leaf.hasNoIdentity() && slices.Equal(leaf.Key, r.Key)
}

// chooseKey returns nil if the stream will name each row by all its values. It reports whether the table is safe
// to publish once the advice has been run.
func (in *inspection) chooseKey(tree []pgRelation) (key []string, safe bool) {
	root := tree[0]
	safe = true
	for _, r := range leaves(tree) {
		if root.lendsKeyTo(r) {
			key = root.Key
			continue
		}
		if !in.checkFullIdentity(r) {
			safe = false
			continue
		}
		switch {
		case r.hasNoIdentity():
			in.refusal.add("%s has no replica identity, such as a primary key that is not deferrable, "+
				"so publishing it makes the application's own UPDATE and DELETE fail", r.Name).
				mend("ALTER TABLE %s REPLICA IDENTITY FULL", r.Name)
		case !r.hasFullIdentity():
			in.refusal.add("partition %s names its rows by other columns than the key of %s", r.Name, root.Name).
				mend("ALTER TABLE %s REPLICA IDENTITY FULL", r.Name)
		}
	}
	return key, safe
}

// checkFullIdentity reports whether the application can still write to r when it is published with REPLICA IDENTITY FULL.
func (in *inspection) checkFullIdentity(r pgRelation) bool {
	const lacksKey = "%s has no key that the stream could use, and with a table whose replica identity is FULL, "
	const fails = " makes the application's own UPDATE and DELETE fail; "
	const instead = "give it a primary key as its replica identity (for a partition, that of the whole table), or read it at intervals"
	name := pgName(in.ours.Name)
	other := slices.IndexFunc(in.others, func(p pgPublication) bool { return p.refusesFullIdentity(r) })
	switch {
	case r.HasVirtual:
		in.refusal.add(lacksKey+"publishing one that has a virtual generated column"+fails+instead, r.Name)
	case in.ours.listsColumns(r):
		in.refusal.add(lacksKey+"the column list of publication %s"+fails+instead, r.Name, name)
	case other >= 0 && !r.hasFullIdentity():
		in.refusal.add(lacksKey+"publication %s, which leaves out some of its columns,"+fails+instead, r.Name, pgName(in.others[other].Name))
	case !r.HasStored || !in.ours.OmitsGenerated:
		return true
	case !in.exists:
		in.needsGenerated = true
		return true
	case in.ours.holdsOnly(in.relations):
		in.refusal.add(lacksKey+"leaving its generated columns out of publication %s"+fails+ifShared, r.Name, name).
			mend("ALTER PUBLICATION %s SET (publish_generated_columns = stored)", name)
		return true
	default:
		in.refusal.add(lacksKey+"leaving its generated columns out of publication %s"+fails+instead, r.Name, name)
	}
	return false
}

// needsIdentity reports whether the publication sends the updates or the deletes of r.
func (p *pgPublication) needsIdentity(r pgRelation) bool {
	return p.sends(r) && (p.Updates || p.Deletes)
}

func (p *pgPublication) refusesFullIdentity(r pgRelation) bool {
	return p.needsIdentity(r) && (p.listsColumns(r) || r.HasVirtual || r.HasStored && p.OmitsGenerated)
}

const keylessSQL = `SELECT json_agg(` + relationSQL + ` ORDER BY n.nspname, c.relname)
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind = 'r' AND c.relpersistence = 'p' AND n.nspname NOT IN ('pg_catalog', 'information_schema')
  AND (c.relreplident IN ('n', 'f') OR ` + keySQL + ` IS NULL)`

// identityNotes warns of writes that fail, or will, for a reason that does not keep the source from being used.
func (pg *postgres) identityNotes(ctx context.Context, publication string, tables []*liveTable) (notes []string, err error) {
	all, err := pg.readPublications(ctx, publication)
	if err != nil {
		return nil, err
	}
	var own []uint32
	for _, t := range tables {
		if t == nil {
			continue
		}
		own = append(own, t.relations...)
		if root := t.tree[0]; root.isPartitioned() && !root.HasPrimaryKey {
			notes = union(notes, []string{keylessParentNote(root, &all.ours)})
		}
	}

	var keyless []pgRelation
	if err := pg.decode(ctx, keylessSQL, &keyless); err != nil {
		return nil, err
	}
	var broken []string
	for _, r := range keyless {
		if !slices.Contains(own, r.OID) && (r.hasNoIdentity() && all.ours.needsIdentity(r) || all.ours.refusesFullIdentity(r)) {
			broken = append(broken, r.Name)
		}
	}
	if len(broken) > 0 {
		notes = append(notes, "the publication also holds tables that have no replica identity that it sends, "+
			"so the application cannot update or delete their rows: "+strings.Join(broken, ", "))
	}
	return notes, nil
}

func keylessParentNote(root pgRelation, ours *pgPublication) string {
	const start = "%s has no primary key, so a new partition of it has no replica identity; "
	if ours.sends(root) {
		return fmt.Sprintf(start+"the application's own UPDATE and DELETE will fail on it, "+
			"unless the transaction that makes it also gives it REPLICA IDENTITY FULL", root.Name)
	}
	return fmt.Sprintf(start+"decisions will stop, unless the transaction that makes it also gives it REPLICA IDENTITY FULL, "+
		"which keeps the application's UPDATE and DELETE working, and adds it to the publication", root.Name)
}
