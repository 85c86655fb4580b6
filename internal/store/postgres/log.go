package postgres

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	// logLifetime rides out a failover, and the loading of a large snapshot. A sidecar that needs an
	// older entry loads a snapshot again. With the interval, it stays within the stated five minutes.
	logLifetime     = 280 * time.Second
	compactInterval = 10 * time.Second
	compactStep     = 4096
	// A page of the log takes well under a second to replay. A commit can pass over one page.
	pageEntries = 1024
	pageBytes   = 8 << 20
)

// selectLog leaves out the changes of the entry that has the given token.
func (s *Store) selectLog(at store.Position, known uint64) string {
	return fmt.Sprintf("SELECT * FROM rppm_since(%s, %d, %d, %d, %d); ", literal(s.namespace), at.Revision, int64(known), pageEntries, pageBytes)
}

// Since implements store.Shared.
func (s *Store) Since(ctx context.Context, at store.Position) (store.Log, error) {
	r, err := s.send(ctx, begin+selectServer+s.selectLog(at, at.Token)+"COMMIT")
	if err != nil {
		return store.Log{}, s.explain(ctx, err)
	}
	log, err := readLog(r, at)
	if err == nil && len(log.Entries) > 0 {
		err = s.confirm(ctx, log.Entries[len(log.Entries)-1].Position, r.first("standby", 1) == "t")
	}
	if err != nil {
		return store.Log{}, err
	}
	return log, nil
}

// readLog checks that the entries form an unbroken chain from at. After an error, the log has those before the break.
func readLog(r reply, at store.Position) (log store.Log, err error) {
	rows := r.rows["head_revision"]
	if len(rows) == 0 {
		return log, fmt.Errorf("%w: the database does not hold this namespace", errNotWhole)
	}
	for _, row := range rows {
		if row[2] == nil {
			break
		}
		reached := position(row[2], row[3])
		if reached.Revision != at.Revision+1 || number(row[4]) != at.Token {
			return log, store.ErrLostTrack
		}
		entry, err := decode(row[5])
		if err != nil {
			return log, fmt.Errorf("log entry %d: %w", reached.Revision, err)
		}
		entry.Position = reached
		log.Entries = append(log.Entries, entry)
		at = reached
	}
	head := position(rows[0][0], rows[0][1])
	log.More = len(log.Entries) > 0 && at.Revision < head.Revision
	if !log.More && at != head {
		return log, store.ErrLostTrack
	}
	return log, nil
}

// number takes a bigint as the server spells it.
func number(text []byte) uint64 {
	n, _ := strconv.ParseInt(string(text), 10, 64)
	return uint64(n)
}

func position(revision, token []byte) store.Position {
	return store.Position{Revision: number(revision), Token: number(token)}
}

// compact deletes the entries that have had their time, with the names in them. It needs no commit to set it off,
// takes no lock that one needs, and leaves the work to any other sidecar that is already at it.
func (s *Store) compact(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, compactInterval)
	defer cancel()
	message := begin + fmt.Sprintf(`SET LOCAL synchronous_commit = off; WITH gone AS (DELETE FROM rppm_log WHERE namespace = %[1]s
		AND (SELECT pg_try_advisory_xact_lock(hashtextextended('rppm_log' || %[1]s, 0)))
		AND revision < (SELECT min(revision) + %[2]d FROM rppm_log WHERE namespace = %[1]s) AND at < now() - interval '%[3]d seconds' RETURNING 1)
		SELECT count(*) FROM gone; COMMIT`, literal(s.namespace), compactStep, int(logLifetime.Seconds()))
	for {
		// The follower reports a database that fails, and the next round tries again.
		if r, err := s.send(ctx, message); err != nil || r.first("count", 0) == "0" {
			return
		}
	}
}
