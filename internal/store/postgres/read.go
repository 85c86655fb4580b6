package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/store"
)

// Pages of history grow from the first size to the last, so that a visitor that stops early costs little.
const (
	firstPage = 256
	lastPage  = 16384
)

// Read implements store.Store.
func (s *Store) Read(ctx context.Context, read func(store.Snapshot) error) error {
	select {
	case s.readers <- struct{}{}:
		defer func() { <-s.readers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	return pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		var revision, token int64
		err := tx.QueryRow(ctx, `SELECT revision, token FROM rppm_heads WHERE namespace = $1`, s.namespace).Scan(&revision, &token)
		if errors.Is(err, pgx.ErrNoRows) {
			return errNoHead
		} else if err != nil {
			return err
		}
		return read(snapshot{ctx, tx, s.namespace, position(revision, token)})
	})
}

// snapshot implements store.Snapshot. A query's error comes back through its rows.
type snapshot struct {
	ctx       context.Context
	tx        pgx.Tx
	namespace string
	position  store.Position
}

func (s snapshot) Position() store.Position { return s.position }

func (s snapshot) Relationships(visit func(store.Edge) error) error {
	rows, _ := s.tx.Query(s.ctx, `SELECT label, source, target FROM rppm_relationships
		WHERE namespace = $1 ORDER BY label, source, target`, s.namespace)
	var e store.Edge
	_, err := pgx.ForEachRow(rows, []any{&e.Label, &e.From, &e.To}, func() error { return visit(e) })
	return store.Stopped(err)
}

func (s snapshot) History(filter store.Filter, after store.Edge, visit func(store.Record) error) error {
	labels, err := filter.Labels(s.Labels)
	for i := 0; i < len(labels) && err == nil; i++ {
		if labels[i] > after.Label {
			err = s.historyOf(filter, store.Edge{Label: labels[i]}, visit)
		} else if labels[i] == after.Label {
			err = s.historyOf(filter, after, visit)
		}
	}
	return store.Stopped(err)
}

// historyOf visits the records that follow last and have its label.
func (s snapshot) historyOf(filter store.Filter, last store.Edge, visit func(store.Record) error) error {
	for size := firstPage; ; size = min(4*size, lastPage) {
		rows, _ := s.tx.Query(s.ctx, `SELECT source, target, at FROM rppm_history
			WHERE namespace = $1 AND label = $2 AND (source, target) > ($3, $4)
			AND ($5 = '' OR source = $5) AND ($6 = '' OR target = $6)
			ORDER BY source, target LIMIT $7`, s.namespace, last.Label, last.From, last.To, filter.From, filter.To, size)
		var at time.Time
		tag, err := pgx.ForEachRow(rows, []any{&last.From, &last.To, &at}, func() error {
			return visit(store.Record{Edge: last, At: at.UTC()})
		})
		if err != nil || tag.RowsAffected() < int64(size) {
			return err
		}
	}
}

func (s snapshot) Labels() (map[string]int64, error) {
	rows, _ := s.tx.Query(s.ctx, `SELECT label, edges FROM rppm_labels WHERE namespace = $1 AND edges > 0`, s.namespace)
	counts := map[string]int64{}
	var label string
	var count int64
	_, err := pgx.ForEachRow(rows, []any{&label, &count}, func() error {
		counts[label] = count
		return nil
	})
	return counts, err
}
