package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/store"
)

const (
	// logLifetime rides out a failover, and the loading of a large snapshot. A sidecar
	// that needs an older entry loads a snapshot again.
	logLifetime = 5 * time.Minute
	// compactEvery commits, one of them deletes up to compactStep old entries.
	compactEvery = 128
	compactStep  = 8 * compactEvery
	// logPage entries take well under a second to replay, however full they are.
	logPage = 128
)

// An entry is a store.Batch as the log's JSON holds it. Each edge is [from, label, to].
type entry struct {
	Remove [][3]string `json:"remove,omitempty"`
	Add    [][3]string `json:"add,omitempty"`
	Record [][3]string `json:"record,omitempty"`
	At     []int64     `json:"at,omitempty"` // for each record, in microseconds
	Erase  [][3]string `json:"erase,omitempty"`
}

func encode(batch store.Batch) (string, error) {
	e := entry{Remove: triples(batch.Remove), Add: triples(batch.Add), Erase: triples(batch.Erase)}
	for _, r := range batch.Record {
		e.Record, e.At = append(e.Record, [3]string{r.From, r.Label, r.To}), append(e.At, r.At.UnixMicro())
	}
	text, err := json.Marshal(e)
	return string(text), err
}

func decode(text []byte) (store.Batch, error) {
	var e entry
	if err := json.Unmarshal(text, &e); err != nil {
		return store.Batch{}, err
	}
	if len(e.At) != len(e.Record) {
		return store.Batch{}, fmt.Errorf("%d records have %d times", len(e.Record), len(e.At))
	}
	batch := store.Batch{Remove: edges[store.Edge](e.Remove), Add: edges[store.Edge](e.Add), Erase: edges[store.Filter](e.Erase)}
	for i, edge := range edges[store.Edge](e.Record) {
		batch.Record = append(batch.Record, store.Record{Edge: edge, At: time.UnixMicro(e.At[i]).UTC()})
	}
	return batch, nil
}

func triples[E store.Edge | store.Filter](list []E) (all [][3]string) {
	for _, item := range list {
		e := store.Edge(item)
		all = append(all, [3]string{e.From, e.Label, e.To})
	}
	return all
}

func edges[E store.Edge | store.Filter](list [][3]string) (all []E) {
	for _, t := range list {
		all = append(all, E(store.Edge{From: t[0], Label: t[1], To: t[2]}))
	}
	return all
}

// One statement, so that the head and the entries are of one moment.
const selectLog = `
SELECT h.revision, h.token, l.revision, l.token, l.previous, l.changes
FROM rppm_heads h LEFT JOIN rppm_log l ON l.namespace = h.namespace AND l.revision > $2
WHERE h.namespace = $1 ORDER BY l.revision LIMIT $3`

// Since implements store.Store.
func (s *Store) Since(ctx context.Context, at store.Position) (store.Log, error) {
	rows, _ := s.pool.Query(ctx, selectLog, s.namespace, int64(at.Revision), logPage) // rows carries the error
	return readLog(rows, at)
}

// readLog checks that the entries form an unbroken chain from at to the head.
func readLog(rows pgx.Rows, at store.Position) (store.Log, error) {
	log := store.Log{End: at}
	var (
		headRevision, headToken   int64
		revision, token, previous *int64
		changes                   []byte
	)
	tag, err := pgx.ForEachRow(rows, []any{&headRevision, &headToken, &revision, &token, &previous, &changes}, func() error {
		if revision == nil {
			return nil
		}
		if position(*revision-1, *previous) != log.End {
			return store.ErrLostTrack
		}
		batch, err := decode(changes)
		if err != nil {
			return fmt.Errorf("log entry %d: %w", *revision, err)
		}
		log.Batches, log.End = append(log.Batches, batch), position(*revision, *token)
		return nil
	})
	switch {
	case err != nil:
		return store.Log{}, err
	case tag.RowsAffected() == 0:
		return store.Log{}, errNoHead
	case len(log.Batches) == logPage:
		log.More = log.End != position(headRevision, headToken)
	case log.End != position(headRevision, headToken):
		return store.Log{}, store.ErrLostTrack
	}
	return log, nil
}

func position(revision, token int64) store.Position {
	return store.Position{Revision: uint64(revision), Token: uint64(token)}
}
