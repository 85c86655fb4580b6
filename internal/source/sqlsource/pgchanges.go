package sqlsource

import (
	"context"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// changes applies the stream's rows to the ledger.
type changes struct {
	*liveSession
	// targets has an entry, perhaps empty, for each relation that the stream has described.
	targets map[uint32][]target
	xid     uint32 // of the transaction at hand
	// justDescribed is the relation that the last message described, or 0.
	justDescribed uint32
}

// A target is one of the source's tables, which a relation of the stream feeds.
type target struct {
	*liveTable
	index int
	// from gives the place in the stream's rows of each of the table's columns. Partitions can differ in that.
	from []int
}

func (c *changes) begin(xid uint32) { c.xid, c.justDescribed = xid, 0 }

func (c *changes) apply(ctx context.Context, message pglogrepl.Message) error {
	switch m := message.(type) {
	case *pglogrepl.RelationMessage:
		return c.learn(ctx, m)
	case *pglogrepl.TruncateMessage:
		c.justDescribed = 0
		if slices.ContainsFunc(m.RelationIDs, func(id uint32) bool { return len(c.targets[id]) > 0 }) {
			return errReshaped
		}
	case *pglogrepl.InsertMessage:
		return c.change(m.RelationID, nil, m.Tuple)
	case *pglogrepl.UpdateMessage:
		if m.OldTuple == nil { // the key is as it was
			return c.change(m.RelationID, m.NewTuple, m.NewTuple)
		}
		return c.change(m.RelationID, m.OldTuple, m.NewTuple)
	case *pglogrepl.DeleteMessage:
		return c.change(m.RelationID, m.OldTuple, nil)
	}
	return nil
}

// learn takes a description, which the server sends before a relation's first row, and again after any change to it.
// It tells how things stood when the row was written. So it also shows changes that were undone before we looked at the catalog.
func (c *changes) learn(ctx context.Context, sent *pglogrepl.RelationMessage) (err error) {
	visible := false
	if c.latestShape().mayBeFedBy(sent.RelationID) {
		visible, err = c.awaitVisible(ctx, c.xid)
		if err != nil {
			return err
		}
	}
	if err := c.checkShape(ctx); err != nil {
		return err
	}
	now, parts := c.partsOf(sent.RelationID)
	if c.doubts(sent.RelationID, c.xid) {
		return errReshaped
	}

	var targets []target
	for _, part := range parts {
		t := target{liveTable: c.tables[part.Table], index: part.Table}
		if !t.findColumns(sent, part) || !part.Partitioned && !t.isKeyedBy(sent) {
			return errReshaped
		}
		// If a column in use has been altered, its name may have been another's for a while. Then the places must agree too.
		first, root := c.firstShape.root(part.Table), now.root(part.Table)
		neverRenamed := visible && root.Stamps == first.Stamps
		samePlaces := slices.Equal(root.Leading, first.Leading) && startsWith(sent, part.Leading)
		if !neverRenamed && !samePlaces {
			return errReshaped
		}
		targets = append(targets, t)
	}
	c.targets[sent.RelationID] = targets
	c.justDescribed = sent.RelationID
	return nil
}

// findColumns sets t.from. It reports whether each column is sent, and with its usual type.
func (t *target) findColumns(sent *pglogrepl.RelationMessage, part *relationShape) bool {
	for _, column := range t.columns {
		at := slices.IndexFunc(sent.Columns, func(c *pglogrepl.RelationMessageColumn) bool { return c.Name == column.Name })
		if at < 0 || sent.Columns[at].DataType != part.Types[column.Name] {
			return false
		}
		t.from = append(t.from, at)
	}
	return true
}

// isKeyedBy reports whether the stream names rows in a way that the ledger can find them by.
func (t *target) isKeyedBy(sent *pglogrepl.RelationMessage) bool {
	const full, inKey = 'f', 1
	if sent.ReplicaIdentity == full {
		return true
	}
	for at, column := range sent.Columns {
		inOurKey := slices.ContainsFunc(t.layout.Key, func(i int) bool { return t.from[i] == at })
		if inOurKey != (column.Flags&inKey != 0) {
			return false
		}
	}
	return len(t.layout.Key) > 0
}

func startsWith(sent *pglogrepl.RelationMessage, names []string) bool {
	named := func(column *pglogrepl.RelationMessageColumn, name string) bool { return column.Name == name }
	return slices.EqualFunc(sent.Columns[:min(len(names), len(sent.Columns))], names, named)
}

// change takes the row that names the old one, the new row, or both.
func (c *changes) change(relation uint32, before, after *pglogrepl.TupleData) error {
	targets, described := c.targets[relation]
	if !described {
		return ledger.ErrOutOfStep
	}
	// If a partition is described and the row comes under an ancestor's name, both must belong to the same tables.
	// Otherwise the one was below the other only for a while.
	sameTable := func(a, b target) bool { return a.index == b.index }
	if c.justDescribed != 0 && !slices.EqualFunc(c.targets[c.justDescribed], targets, sameTable) {
		return errReshaped
	}
	c.justDescribed = 0
	for _, t := range targets {
		if err := c.changeTable(t, before, after); err != nil {
			return err
		}
	}
	return nil
}

func (c *changes) changeTable(t target, before, after *pglogrepl.TupleData) error {
	// A key that did not arrive is NULL here, so no row has it, and that is an error.
	old, _, err := t.row(before)
	if err != nil {
		return err
	}
	next, unchanged, err := t.row(after)
	if err != nil {
		return err
	}
	switch {
	case before == nil && len(unchanged) > 0:
		return ledger.ErrOutOfStep // a new row has no earlier values to take
	case before == nil && c.ledger.Len() >= maxRows:
		return errTooManyRows
	case before == nil:
		return c.ledger.Insert(t.index, next)
	case after == nil:
		return c.ledger.Delete(t.index, old)
	default:
		return c.ledger.Update(t.index, old, next, unchanged)
	}
}

// row also lists the columns that the server left out, as it does with a long value that has not changed.
func (t *target) row(tuple *pglogrepl.TupleData) (row mapping.Row, unchanged []int, err error) {
	if tuple == nil {
		return nil, nil, nil
	}
	row = make(mapping.Row, len(t.from))
	for i, at := range t.from {
		if at >= len(tuple.Columns) {
			return nil, nil, ledger.ErrOutOfStep
		}
		switch column := tuple.Columns[at]; column.DataType {
		case pglogrepl.TupleDataTypeNull:
		case pglogrepl.TupleDataTypeToast:
			unchanged = append(unchanged, i)
		case pglogrepl.TupleDataTypeText:
			row[i] = column.Data
			if row[i] == nil {
				row[i] = []byte{} // empty text is not NULL
			}
			if t.columns[i].BaseName == "bpchar" {
				row[i] = unpad(row[i])
			}
		default:
			return nil, nil, ledger.ErrOutOfStep
		}
	}
	return row, unchanged, nil
}
