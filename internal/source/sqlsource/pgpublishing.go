package sqlsource

import (
	"slices"
	"strings"
)

// This file has the advice on what to publish. None of it may break a write, or send what someone has held back.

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
	keyless := slices.DeleteFunc(leaves(t.tree), t.tree[0].lendsKeyTo)
	canList := in.version >= columnListVersion && len(in.ours.Schemas) == 0 && len(keyless) == 0
	if !canList {
		in.refusal.add("%s is not published, and has columns that are kept from this role or from another publication; "+
			"a column list takes PostgreSQL %d, a key, and a publication with no schemas, so publish all of it yourself, or read it at intervals",
			t.name, columnListVersion)
	}
	return canList
}
