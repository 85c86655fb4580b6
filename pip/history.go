package pip

import (
	"context"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// History returns the first limit of the selected history edges that follow after,
// ordered by Label, From and To. It includes every decision made on this graph so far.
func (g *Graph) History(ctx context.Context, filter Filter, after Relationship, limit int) ([]HistoryEdge, error) {
	if err := filter.check(checkHistoryPattern); err != nil || limit <= 0 {
		return nil, err
	}
	if err := g.flusher.flush(ctx); err != nil {
		return nil, err
	}
	var page []HistoryEdge
	err := system{g}.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter(filter), store.Relationship(after), func(r store.Record) error {
			page = append(page, HistoryEdge{Relationship(r.Relationship), r.At})
			if len(page) == limit {
				return store.ErrStop
			}
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	return page, nil
}

func checkHistoryPattern(label string) error {
	if _, argument, ok := schema.SplitHistoryLabel(label); ok && argument == schema.Any {
		return nil
	}
	return schema.CheckHistoryLabel(label)
}
