package pip

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/hashicorp/go-memdb"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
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

// publish makes a transaction's draft the state that decisions read. The caller is the writer,
// and the store already holds all that the draft does.
func (g *Graph) publish(t *transaction) error {
	draft, err := g.tidy(t.Draft)
	if err != nil {
		return err
	}
	txn := g.db.Txn(true)
	defer txn.Abort()
	replaceAll := !draft.Follows(g.view.Load())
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

	rows, err := g.db.Txn(false).Get(rowTable, rowIndex)
	if err != nil {
		return fmt.Errorf("reading the graph: %w", err)
	}
	view := graph.Assemble(func(yield func(graph.Row) bool) {
		for row := rows.Next(); row != nil && yield(row.(graph.Row)); row = rows.Next() {
		}
	})
	if g.erasedInLoad != nil {
		g.erasedInLoad.add(t.erased...)
	}
	g.backlog.enter(view.Era, t.erasures)
	g.view.Store(view)
	return nil
}

// progress is how far into the store's commits memory has come.
type progress struct {
	store.Position
	passed chan struct{} // closed when a later progress replaces this one
}

// advance follows publish. The caller is the writer.
func (g *Graph) advance(to store.Position) {
	old := g.progress.Swap(&progress{to, make(chan struct{})})
	if old != nil {
		close(old.passed)
	}
}

// WaitFor returns once the graph holds the write that returned revision, which
// may have been made through another graph on the same store.
func (g *Graph) WaitFor(ctx context.Context, revision uint64) error {
	for {
		now := g.progress.Load()
		if now.Revision >= revision {
			return nil
		}
		select {
		case <-now.passed:
		case <-ctx.Done():
			return fmt.Errorf("waiting for revision %d, at %d: %w", revision, now.Revision, ctx.Err())
		case <-g.lifetime.Done():
			return errClosed
		}
	}
}
