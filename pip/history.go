package pip

import (
	"context"
	"fmt"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// History returns the first limit of the selected history edges that follow after,
// ordered by Label, From and To. It includes every decision made on this graph so far.
func (g *Graph) History(ctx context.Context, filter Filter, after Relationship, limit int) ([]HistoryEdge, error) {
	if err := filter.check(checkHistoryPattern); err != nil || limit <= 0 {
		return nil, err
	}
	if err := g.flush(ctx); err != nil {
		return nil, err
	}
	var page []HistoryEdge
	err := internals{g}.Read(ctx, func(s store.Snapshot) error {
		return s.History(store.Filter(filter), store.Edge(after), func(r store.Record) error {
			if page = append(page, HistoryEdge{Relationship(r.Edge), r.At}); len(page) == limit {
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

// EraseHistory deletes the selected history and counts it. This is how someone
// is released from a wall or a duty. The filter must not be empty.
func (g *Graph) EraseHistory(ctx context.Context, filter Filter) (erased int, err error) {
	if filter == (Filter{}) {
		return 0, fmt.Errorf("%w: erasing history needs at least one of from, label and to", ErrInvalid)
	}
	if err := filter.check(checkHistoryPattern); err != nil {
		return 0, err
	}
	err = g.betweenEras(ctx, func() error {
		result, err := g.transact(ctx, func(t *transaction) error {
			t.erase(store.Filter(filter))
			return nil
		})
		erased = result.Erased
		return err
	})
	if err == nil {
		g.log.Warn("history erased", "from", filter.From, "label", filter.Label, "to", filter.To, "edges", erased)
	}
	return erased, err
}

func checkHistoryPattern(label string) error {
	if _, argument, ok := schema.SplitHistoryLabel(label); ok && argument == schema.Any {
		return nil
	}
	return schema.CheckHistoryLabel(label)
}
