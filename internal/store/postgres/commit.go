package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

const (
	// resendTimeout outlasts two waits for the lock, one of which may be for the connection that we lost.
	resendTimeout  = 6 * time.Second
	resendInterval = 100 * time.Millisecond
)

// Commit implements store.Store, in one round trip. If the answer is lost, it sends the same message again.
func (s *Store) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	token := rand.Uint64()
	message, err := s.commitMessage(at, token, &batch)
	if err != nil {
		return store.Result{}, err
	}
	var doubt error
	for {
		r, err := s.send(ctx, message)
		outcome := r.first("outcome", 0)
		if err == nil && outcome == "done" {
			var result store.Result
			if result, err = s.resultOf(r, at, token); err == nil {
				return result, nil
			}
		}
		// An error that the server reports before rppm_commit has answered rolls everything back.
		refused := !r.sent || outcome == "" && isStatementError(err) || outcome != "" && outcome != "done"
		switch {
		case outcome == "behind": // and so is the first message, should it still arrive
			return store.Result{}, store.ErrBehind
		case outcome == "lost" && doubt == nil:
			return store.Result{}, store.ErrLostTrack
		case outcome == "lost":
			return store.Result{}, fmt.Errorf("%w: %w", store.ErrInDoubt, doubt)
		case codeOf(err) == lockNotAvailable && ctx.Err() == nil:
			s.evictStalledHolder(ctx)
		case refused && doubt == nil:
			return store.Result{}, s.explain(ctx, err)
		case doubt == nil:
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, resendTimeout)
			defer cancel()
			doubt = err
			continue
		}
		select {
		case <-time.After(resendInterval):
		case <-ctx.Done():
			if doubt == nil {
				return store.Result{}, err
			}
			return store.Result{}, fmt.Errorf("%w: %w", store.ErrInDoubt, doubt)
		}
	}
}

// isStatementError is false for one that ends the connection. A pooler sends those too, and knows no more than we do.
func isStatementError(err error) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.SeverityUnlocalized == "ERROR" && !strings.HasPrefix(failure.Code, "08")
}

func (s *Store) resultOf(r reply, at store.Position, token uint64) (store.Result, error) {
	log, err := readLog(r, at)
	own := slices.IndexFunc(log.Entries, func(e store.Entry) bool { return e.Token == token })
	if own < 0 {
		return store.Result{}, fmt.Errorf("the log lacks the commit that was just made (%v)", err) //nolint:errorlint // not one to act on
	}
	result := store.Result{Position: log.Entries[own].Position, Missed: log.Entries[:own]}
	s.durable.Store(&result.Position)
	result.Erased, err = strconv.Atoi(r.first("outcome", 1))
	return result, err
}

func (s *Store) commitMessage(at store.Position, token uint64, batch *store.Batch) (string, error) {
	var added, noted, changed rows
	closes, excludesAudit := false, len(batch.Erase)+len(batch.Cancel) > 0 || batch.Prune != nil
	for _, r := range batch.Add {
		added.add(relationshipFields(r)...)
		closes = closes || r.Terms != store.Terms{} // format 1 would take the edge for one that always holds
	}
	for _, n := range batch.Notes {
		noted.add(n.Kind, n.Key, n.Value)
		closes = closes || n.Kind == store.NoteUnsettled // format 1 would rest on an edge that may yet be withdrawn
		excludesAudit = excludesAudit || n.Kind == store.NoteRead
	}
	for i, c := range batch.Changes {
		changed.add(relationshipFields(c.Edge, strconv.Itoa(i), strconv.FormatInt(int64(c.ID), 10), micros(c.At), c.Op, c.By)...)
	}
	prune := cmp.Or(batch.Prune, &store.Prune{})
	removed, recorded, erased, pruned := edgeRows(batch.Remove), recordRows(batch.Record), edgeRows(batch.Erase), edgeRows(prune.Edges)
	if err := cmp.Or(removed.err, added.err, recorded.err, erased.err, pruned.err, noted.err, changed.err); err != nil {
		return "", err
	}
	basis := "NULL"
	if topics := batch.Basis.Topics(); topics != nil {
		basis = topicArray(topics)
	}
	message := begin + fmt.Sprintf("SELECT * FROM rppm_commit(%s, %d, %d, %d, %d, %d, %s, %s, %s, %t, %t, %t, %s, %s, %s, %s, %s, %s, %s, %s, %d); COMMIT; ",
		literal(s.namespace), at.Revision, int64(at.Token), int64(token), pageEntries, pageBytes,
		basis, topicArray(batch.Touches()), literal(encode(batch)), closes, len(batch.Cancel) > 0, excludesAudit,
		removed.literal(), added.literal(), recorded.literal(), erased.literal(), pruned.literal(), micros(prune.Before), noted.literal(), changed.literal(), batch.DropChanges)
	// NOTIFY holds a lock on the whole server until its transaction ends, so that one must not wait for the disk.
	message += begin + s.selectLog(at, token)
	if pressing(batch) {
		message += fmt.Sprintf("SET LOCAL synchronous_commit = off; NOTIFY %s, %s; ", channel, literal(s.self+s.namespace))
	}
	return message + "COMMIT", nil
}

// pressing is false for a commit that only raises walls. The others can learn of it when they next poll,
// since a decision that it would deny has to commit, and meets it then.
func pressing(batch *store.Batch) bool {
	rest := *batch
	rest.Record = nil
	return !rest.Empty() || !slices.ContainsFunc(batch.Record, func(r store.Record) bool { return strings.HasPrefix(r.Label, schema.Interested) })
}

// evictStalledHolder ends a session that holds the namespace's lock and has gone silent: a sidecar
// of format 1, or someone's console. The row's xmax names the transaction that has it locked.
func (s *Store) evictStalledHolder(ctx context.Context) {
	r, err := s.send(ctx, begin+fmt.Sprintf(`SELECT a.pid, a.usename, a.state IS NULL, CASE
		WHEN a.wait_event_type = 'Client' AND a.state_change < clock_timestamp() - interval '4s' THEN pg_terminate_backend(a.pid) END
		FROM pg_stat_activity a JOIN rppm_heads h ON a.backend_xid = h.xmax WHERE h.namespace = %s; COMMIT`, literal(s.namespace)))
	if codeOf(err) == notOwner || r.first("pid", 2) == "t" {
		s.log.Warn("another user's session holds the store's lock; to let sidecars end one that has stalled, grant them pg_read_all_stats and pg_signal_backend",
			"pid", r.first("pid", 0), "user", r.first("pid", 1))
	} else if r.first("pid", 3) == "t" {
		s.log.Warn("ended a session that had stalled while it held the store's lock", "pid", r.first("pid", 0), "user", r.first("pid", 1))
	}
}

// Audit implements store.Shared. All sidecars add to the same counts, so it lets go of those before it waits for the disk.
func (s *Store) Audit(ctx context.Context, at store.Position, records []store.Record) (read []string, err error) {
	labels := map[string]bool{}
	for _, r := range records {
		labels[r.Label] = true
	}
	recorded := recordRows(records)
	if recorded.err != nil {
		return nil, recorded.err
	}
	r, err := s.send(ctx, begin+fmt.Sprintf("SET LOCAL synchronous_commit = off; SELECT * FROM rppm_audit(%s, %d, %s, %s); COMMIT; ",
		literal(s.namespace), at.Revision, literal(strings.Join(slices.Collect(maps.Keys(labels)), "\n")), recorded.literal())+s.barrier()+"COMMIT")
	if err != nil {
		return nil, s.explain(ctx, err)
	} else if r.first("outcome", 0) != "done" {
		return nil, store.ErrBehind
	}
	return strings.Fields(r.first("outcome", 1)), nil
}
