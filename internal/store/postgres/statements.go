package postgres

import (
	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/store"
)

const (
	// Edges travel as three arrays, so one statement takes any number.
	edgeRows = `unnest($2::text[], $3::text[], $4::text[]) AS e (label, source, target)`

	appendLog = `
WITH head AS (UPDATE rppm_heads SET revision = $2, token = $3 WHERE namespace = $1),
entry AS (INSERT INTO rppm_log (namespace, revision, token, previous, changes) VALUES ($1, $2, $3, $4, $5))
SELECT pg_notify('` + channel + `', $6)`

	removeRelationships = `
DELETE FROM rppm_relationships r USING ` + edgeRows + `
WHERE r.namespace = $1 AND (r.label, r.source, r.target) = (e.label, e.source, e.target)`

	addRelationships = `INSERT INTO rppm_relationships SELECT $1::text, e.* FROM ` + edgeRows + ` ON CONFLICT DO NOTHING`

	// xmax is zero in a row that was inserted rather than updated.
	recordHistory = `
WITH written AS (
	INSERT INTO rppm_history AS h
	SELECT $1::text, label, source, target, timestamptz 'epoch' + micros / 1000000 * interval '1 second' + micros % 1000000 * interval '1 microsecond'
	FROM unnest($2::text[], $3::text[], $4::text[], $5::bigint[]) AS e (label, source, target, micros)
	ON CONFLICT (namespace, label, source, target) DO UPDATE SET at = excluded.at WHERE excluded.at < h.at
	RETURNING label, xmax = 0 AS added)
INSERT INTO rppm_labels AS l SELECT $1, label, count(*) FROM written WHERE added GROUP BY label
ON CONFLICT (namespace, label) DO UPDATE SET edges = l.edges + excluded.edges`

	// The count goes into the log entry, where it can be found if the answer is lost.
	countErased = ` RETURNING h.label),
counted AS (
	UPDATE rppm_labels l SET edges = l.edges - g.edges FROM (SELECT label, count(*) AS edges FROM gone GROUP BY label) g
	WHERE l.namespace = $1 AND l.label = g.label)
UPDATE rppm_log SET erased = erased + (SELECT count(*) FROM gone) WHERE namespace = $1 AND revision = $5 RETURNING erased`

	eraseEdges = `
WITH gone AS (DELETE FROM rppm_history h USING ` + edgeRows + `
	WHERE h.namespace = $1 AND (h.label, h.source, h.target) = (e.label, e.source, e.target)` + countErased

	// Listing the labels lets the primary key serve a filter on the source alone.
	eraseSelected = `
WITH gone AS (DELETE FROM rppm_history h WHERE h.namespace = $1
	AND h.label = ANY (ARRAY(SELECT label FROM rppm_labels WHERE namespace = $1
		AND ($2 = '' OR label = $2 OR right($2, 3) = '(*)' AND starts_with(label, left($2, -2)))))
	AND ($3 = '' OR h.source = $3) AND ($4 = '' OR h.target = $4)` + countErased

	compactLog = `
DELETE FROM rppm_log WHERE namespace = $1 AND at < now() - $3::bigint * interval '1 millisecond'
AND revision < (SELECT min(revision) + $2::bigint FROM rppm_log WHERE namespace = $1)`
)

// statements returns the writes for the commit that follows previous and reaches result.Position.
// Running them fills in result.Erased.
func (s *Store) statements(previous store.Position, batch store.Batch, result *store.Result) (*pgx.Batch, error) {
	changes, err := encode(batch)
	if err != nil {
		return nil, err
	}
	revision := int64(result.Position.Revision)
	writes := &pgx.Batch{}
	writes.Queue(appendLog, s.namespace, revision, int64(result.Position.Token), int64(previous.Token), changes, s.self+s.namespace)
	if len(batch.Remove) > 0 {
		writes.Queue(removeRelationships, s.edgeArguments(batch.Remove)...)
	}
	if len(batch.Add) > 0 {
		writes.Queue(addRelationships, s.edgeArguments(batch.Add)...)
	}
	if len(batch.Record) > 0 {
		var recorded []store.Edge
		var micros []int64
		for _, r := range store.Earliest(batch.Record) {
			recorded, micros = append(recorded, r.Edge), append(micros, r.At.UnixMicro())
		}
		writes.Queue(recordHistory, append(s.edgeArguments(recorded), micros)...)
	}

	count := func(row pgx.Row) error { return row.Scan(&result.Erased) }
	var exact []store.Edge
	for _, f := range batch.Erase {
		if f.Exact() {
			exact = append(exact, store.Edge(f))
		} else {
			writes.Queue(eraseSelected, s.namespace, f.Label, f.From, f.To, revision).QueryRow(count)
		}
	}
	if len(exact) > 0 {
		writes.Queue(eraseEdges, append(s.edgeArguments(exact), revision)...).QueryRow(count)
	}
	if result.Position.Revision%compactEvery == 0 {
		writes.Queue(compactLog, s.namespace, compactStep, s.lifetime.Milliseconds())
	}
	return writes, nil
}

func (s *Store) edgeArguments(list []store.Edge) []any {
	labels, sources, targets := make([]string, len(list)), make([]string, len(list)), make([]string, len(list))
	for i, e := range list {
		labels[i], sources[i], targets[i] = e.Label, e.From, e.To
	}
	return []any{s.namespace, labels, sources, targets}
}
