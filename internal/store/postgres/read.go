package postgres

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/store"
)

// Pages grow from the first size to the last, so that a visitor that stops early costs little.
const (
	firstPage = 256
	lastPage  = 16384
)

// beginRead takes the tables before its snapshot, since a restore empties and replaces them in ways that
// a snapshot does not hide. It gives way first, or it could be the restore that a deadlock ends.
// The planner must follow the primary keys even when it has no statistics, as just after a restore.
const beginRead = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = '500ms';
	LOCK rppm_heads, rppm_labels, rppm_history, rppm_relationships, rppm_notes, rppm_changes IN ACCESS SHARE MODE; ` + settings +
	`SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL enable_sort = off; SET LOCAL enable_seqscan = off; SET LOCAL jit = off`

// inMicros spells a time so that no DateStyle or TimeZone matters.
func inMicros(column string) string {
	return fmt.Sprintf("extract(epoch FROM date_trunc('second', %[1]s))::bigint * 1000000 + extract(microseconds FROM %[1]s)::bigint %% 1000000", column)
}

// Read implements store.Store.
func (s *Store) Read(ctx context.Context, read func(store.Snapshot) error) error {
	select {
	case s.readers <- struct{}{}:
		defer func() { <-s.readers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	view := &snapshot{Store: s, ctx: ctx}
	var standby, hasStandbys bool
	err := pgx.BeginTxFunc(ctx, s.pool, pgx.TxOptions{BeginQuery: beginRead}, func(tx pgx.Tx) error {
		var revision, token int64
		err := tx.QueryRow(ctx, `SELECT revision, coalesce(token, hidden_token), CASE WHEN counted = revision THEN relationships END, notes,
			pg_is_in_recovery(), current_setting('synchronous_standby_names') <> ''
			FROM rppm_check($1) LEFT JOIN rppm_heads ON namespace = $1`, s.namespace).Scan(&revision, &token, &view.relationships, &view.notes, &standby, &hasStandbys)
		if err != nil {
			return err
		} else if standby {
			return errStandby
		}
		view.tx, view.position = tx, store.Position{Revision: uint64(revision), Token: uint64(token)}
		return read(view)
	})
	if err != nil {
		return s.explain(ctx, err)
	}
	return s.confirm(ctx, view.position, hasStandbys)
}

// snapshot implements store.Snapshot. Whatever it reads whole, it holds to the count that was kept of it.
// A query's error comes back through its rows.
type snapshot struct {
	*Store
	ctx      context.Context
	tx       pgx.Tx
	position store.Position

	relationships *int64 // nil after a commit of format 1
	notes         int64
	labels        map[string]int64 // nil until they are needed
}

func (s *snapshot) Position() store.Position { return s.position }

func (s *snapshot) checkCount(what string, found, counted int64) error {
	if found != counted {
		return s.damaged(fmt.Errorf("it should hold %d %s, but holds %d", counted, what, found))
	}
	return nil
}

var selectRelationship = "label, source, target, " + inMicros("expires") + ", coalesce(condition, ''), coalesce(params, '')"

// A relationshipRow takes the columns of selectRelationship.
type relationshipRow struct {
	store.Relationship
	entryTerms
}

func (r *relationshipRow) fields(more ...any) []any {
	return append([]any{&r.Label, &r.From, &r.To, &r.Expires, &r.Condition, &r.Params}, more...)
}

func (r *relationshipRow) relationship() store.Edge {
	return store.Edge{Relationship: r.Relationship, Terms: r.terms()}
}

func (s *snapshot) Edges(visit func(store.Edge) error) error {
	rows, _ := s.tx.Query(s.ctx, `SELECT `+selectRelationship+` FROM rppm_relationships WHERE namespace = $1 ORDER BY label, source, target`, s.namespace)
	var row relationshipRow
	tag, err := pgx.ForEachRow(rows, row.fields(), func() error { return visit(row.relationship()) })
	if err == nil && s.relationships != nil {
		err = s.checkCount("relationships", tag.RowsAffected(), *s.relationships)
	}
	return store.Stopped(err)
}

func (s *snapshot) Notes(visit func(store.Note) error) error {
	rows, _ := s.tx.Query(s.ctx, `SELECT kind, key, value FROM rppm_notes WHERE namespace = $1 ORDER BY kind, key`, s.namespace)
	var n store.Note
	tag, err := pgx.ForEachRow(rows, []any{&n.Kind, &n.Key, &n.Value}, func() error { return visit(n) })
	if err == nil {
		err = s.checkCount("notes", tag.RowsAffected(), s.notes)
	}
	return store.Stopped(err)
}

func (s *snapshot) Changes(from store.Place, visit func(store.Change) error) error {
	for size := firstPage; ; size = min(4*size, lastPage) {
		rows, _ := s.tx.Query(s.ctx, `SELECT `+selectRelationship+`, revision, index, id, `+inMicros("at")+`, op, author FROM rppm_changes
			WHERE namespace = $1 AND (revision, index) >= ($2::bigint, $3::bigint) ORDER BY revision, index LIMIT $4`, s.namespace, int64(from.Revision), from.Index, size)
		var row relationshipRow
		var c store.Change
		var id, at int64
		tag, err := pgx.ForEachRow(rows, row.fields(&c.Revision, &c.Index, &id, &at, &c.Op, &c.By), func() error {
			c.ID, c.At, c.Edge = uint64(id), time.UnixMicro(at).UTC(), row.relationship()
			return visit(c)
		})
		if err != nil || tag.RowsAffected() < int64(size) {
			return store.Stopped(err)
		}
		from = store.Place{Revision: c.Revision, Index: c.Index + 1}
	}
}

func (s *snapshot) History(filter store.Filter, after store.Relationship, visit func(store.Record) error) error {
	labels, err := filter.Labels(s.Labels)
	for i := 0; i < len(labels) && err == nil; i++ {
		if labels[i] > after.Label {
			err = s.historyOf(filter, store.Relationship{Label: labels[i]}, visit)
		} else if labels[i] == after.Label {
			err = s.historyOf(filter, after, visit)
		}
	}
	return store.Stopped(err)
}

// historyOf visits the records that follow last and have its label.
func (s *snapshot) historyOf(filter store.Filter, last store.Relationship, visit func(store.Record) error) error {
	whole, found := filter.From == "" && filter.To == "" && last.From == "", int64(0)
	for size, more := firstPage, true; more; size = min(4*size, lastPage) {
		rows, _ := s.tx.Query(s.ctx, `SELECT source, target, `+inMicros("at")+` FROM rppm_history
			WHERE namespace = $1 AND label = $2 AND (source, target) > ($3, $4)
			AND ($5 = '' OR source = $5) AND ($6 = '' OR target = $6)
			ORDER BY source, target LIMIT $7`, s.namespace, last.Label, last.From, last.To, filter.From, filter.To, size)
		var at int64
		tag, err := pgx.ForEachRow(rows, []any{&last.From, &last.To, &at}, func() error {
			return visit(store.Record{Relationship: last, At: time.UnixMicro(at).UTC()})
		})
		if err != nil {
			return err
		}
		found, more = found+tag.RowsAffected(), tag.RowsAffected() == int64(size)
	}
	if !whole {
		return nil
	}
	counts, err := s.Labels()
	if err != nil {
		return err
	}
	return s.checkCount("edges labelled "+last.Label, found, counts[last.Label])
}

// Labels also hops from label to label through the history itself, in case it is a count that has gone.
func (s *snapshot) Labels() (map[string]int64, error) {
	if s.labels != nil {
		return s.labels, nil
	}
	rows, _ := s.tx.Query(s.ctx, `WITH RECURSIVE held (label) AS (
			SELECT min(label) FROM rppm_history WHERE namespace = $1
			UNION ALL SELECT (SELECT min(label) FROM rppm_history WHERE namespace = $1 AND label > held.label) FROM held WHERE label IS NOT NULL)
		SELECT label, coalesce(edges, 0) FROM held FULL JOIN (SELECT label, edges FROM rppm_labels WHERE namespace = $1 AND edges <> 0) counts USING (label)
		WHERE label IS NOT NULL`, s.namespace)
	counts := map[string]int64{}
	var label string
	var count int64
	_, err := pgx.ForEachRow(rows, []any{&label, &count}, func() error {
		counts[label] = count
		if count <= 0 {
			return s.damaged(fmt.Errorf("it has lost its count of the edges labelled %s", label))
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.labels = counts
	return counts, nil
}
