package pip

import (
	"encoding/binary"
	"fmt"

	"github.com/hashicorp/go-memdb"

	"github.com/rppm/rppm/internal/engine/graph"
)

const (
	rowTable = "rows"
	rowIndex = "id"
)

func newDB() (*memdb.MemDB, error) {
	return memdb.NewMemDB(&memdb.DBSchema{Tables: map[string]*memdb.TableSchema{
		rowTable: {Name: rowTable, Indexes: map[string]*memdb.IndexSchema{
			rowIndex: {Name: rowIndex, Unique: true, Indexer: rowIndexer{}},
		}},
	}})
}

// rowIndexer sorts rows by id.
type rowIndexer struct{}

func (rowIndexer) FromObject(row any) (bool, []byte, error) {
	return true, binary.BigEndian.AppendUint32(nil, row.(graph.Row).RowID()), nil
}

func (rowIndexer) FromArgs(args ...any) ([]byte, error) {
	return binary.BigEndian.AppendUint32(nil, args[0].(uint32)), nil
}

// writeRows puts the rows that a draft changed in the table, or all its rows in place of the table's.
func writeRows(db *memdb.MemDB, draft *graph.Draft, replaceAll bool) error {
	txn := db.Txn(true)
	defer txn.Abort()
	if replaceAll {
		if _, err := txn.DeleteAll(rowTable, rowIndex); err != nil {
			return fmt.Errorf("replacing the graph: %w", err)
		}
	}
	for row := range draft.Rows(replaceAll) {
		if err := txn.Insert(rowTable, row); err != nil {
			return fmt.Errorf("updating the graph: %w", err)
		}
	}
	txn.Commit()
	return nil
}

// readRows makes a view of a snapshot of the table.
func readRows(db *memdb.MemDB) (*graph.View, error) {
	rows, err := db.Txn(false).Get(rowTable, rowIndex)
	if err != nil {
		return nil, fmt.Errorf("reading the graph: %w", err)
	}
	return graph.Assemble(func(yield func(graph.Row) bool) {
		for row := rows.Next(); row != nil; row = rows.Next() {
			if !yield(row.(graph.Row)) {
				return
			}
		}
	}), nil
}
