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
}

// A target is one of the source's tables, which a relation of the stream feeds.
type target struct {
	*liveTable
	index int
	// from gives the place in the stream's rows of each of the table's columns. Partitions can differ in that.
	from []int
}

func (c *changes) apply(ctx context.Context, message pglogrepl.Message) error {
	switch m := message.(type) {
	case *pglogrepl.RelationMessage:
		// The server describes a relation again after a change to it, so this is the first sign of most.
		if err := c.checkShape(ctx); err != nil {
			return err
		}
		return c.learn(m)
	case *pglogrepl.TruncateMessage:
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

func (c *changes) learn(relation *pglogrepl.RelationMessage) error {
	var targets []target
	for i, table := range c.tables {
		if !slices.Contains(table.relations, relation.RelationID) {
			continue
		}
		t := target{liveTable: table, index: i}
		for _, column := range table.columns {
			at := slices.IndexFunc(relation.Columns, func(sent *pglogrepl.RelationMessageColumn) bool { return sent.Name == column.Name })
			if at < 0 {
				return errReshaped
			}
			t.from = append(t.from, at)
		}
		targets = append(targets, t)
	}
	c.targets[relation.RelationID] = targets
	return nil
}

// change takes the row that names the old one, the new row, or both.
func (c *changes) change(relation uint32, before, after *pglogrepl.TupleData) error {
	targets, described := c.targets[relation]
	if !described {
		return ledger.ErrOutOfStep
	}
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
