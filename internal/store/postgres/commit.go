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

// A commit is a message that calls rppm_commit. It is safe to send twice, as the function knows its token the second time.
type commit struct {
	base    store.Position
	token   uint64
	message string
}

// An outcome is what became of one sending of a commit.
type outcome uint8

const (
	unknown   outcome = iota // it may or may not have been written
	committed                // by this sending, or by an earlier one
	behind                   // another commit has changed what it read
	lostTrack                // its base is not in the store's log
	locked                   // it gave up waiting for a lock
	refused                  // this sending failed, and wrote nothing
)

// Commit implements store.Store, in one round trip. If the answer is lost, it sends the same message again.
func (s *Store) Commit(ctx context.Context, at store.Position, batch store.Batch) (store.Result, error) {
	c := commit{base: at, token: rand.Uint64()}
	var err error
	c.message, err = s.commitMessage(at, c.token, &batch)
	if err != nil {
		return store.Result{}, err
	}
	for {
		result, outcome, err := s.sendCommit(ctx, c)
		switch outcome {
		case committed:
			return result, nil
		case behind:
			return store.Result{}, store.ErrBehind
		case lostTrack:
			return store.Result{}, store.ErrLostTrack
		case refused:
			return store.Result{}, s.explain(ctx, err)
		case unknown:
			return s.resolveDoubt(ctx, c, err)
		case locked:
			s.evictStalledSession(ctx)
		}
		if !waitToResend(ctx) {
			return store.Result{}, err
		}
	}
}

// resolveDoubt sends a commit again until the store says whether it was written. A refusal says nothing of the earlier sending.
func (s *Store) resolveDoubt(ctx context.Context, c commit, cause error) (store.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, resendTimeout)
	defer cancel()
	inDoubt := fmt.Errorf("%w: %w", store.ErrInDoubt, cause)
	for {
		result, outcome, _ := s.sendCommit(ctx, c)
		switch outcome {
		case committed:
			return result, nil
		case behind:
			// The log lacks the earlier sending. Should that still arrive, it will be behind too.
			return store.Result{}, store.ErrBehind
		case lostTrack:
			return store.Result{}, inDoubt
		case locked:
			s.evictStalledSession(ctx)
		}
		if !waitToResend(ctx) {
			return store.Result{}, inDoubt
		}
	}
}

func waitToResend(ctx context.Context) bool {
	select {
	case <-time.After(resendInterval):
		return true
	case <-ctx.Done():
		return false
	}
}

func (s *Store) sendCommit(ctx context.Context, c commit) (store.Result, outcome, error) {
	r, err := s.send(ctx, c.message)
	answer := r.first("outcome", 0) // of rppm_commit, or empty if that did not return
	switch {
	case answer == "done" && err == nil:
		result, err := s.resultOf(r, c)
		if err != nil {
			return store.Result{}, unknown, err
		}
		return result, committed, nil
	case answer == "behind":
		return store.Result{}, behind, err
	case answer == "lost":
		return store.Result{}, lostTrack, err
	case answer == "" && codeOf(err) == lockNotAvailable && ctx.Err() == nil:
		return store.Result{}, locked, err
	case !r.sent:
		return store.Result{}, refused, err
	case answer == "" && isStatementError(err):
		// An error that the server reports before rppm_commit has returned rolls everything back.
		return store.Result{}, refused, err
	}
	return store.Result{}, unknown, err
}

// isStatementError is false for one that ends the connection. A pooler sends those too, and knows no more than we do.
func isStatementError(err error) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && failure.SeverityUnlocalized == "ERROR" && !strings.HasPrefix(failure.Code, "08")
}

// resultOf finds a commit in the log that came with its answer. The entries before it are those that it passed over.
func (s *Store) resultOf(r reply, c commit) (store.Result, error) {
	log, err := readLog(r, c.base) // a break after our own entry does no harm
	own := slices.IndexFunc(log.Entries, func(e store.Entry) bool { return e.Token == c.token })
	if own < 0 {
		return store.Result{}, fmt.Errorf("the log lacks the commit that was just made (%v)", err) //nolint:errorlint // not one to act on
	}
	result := store.Result{Position: log.Entries[own].Position, Missed: log.Entries[:own]}
	s.durable.Store(&result.Position)
	result.Erased, err = strconv.Atoi(r.first("outcome", 1))
	return result, err
}

// commitMessage has two transactions. The first commits, and the second reads the log and tells the other sidecars.
// They are apart because NOTIFY locks the whole server until its transaction ends, so that one must not wait for the disk.
func (s *Store) commitMessage(at store.Position, token uint64, batch *store.Batch) (string, error) {
	call, err := s.commitCall(at, token, batch)
	if err != nil {
		return "", err
	}
	var notify string
	if needsNotify(batch) {
		notify = fmt.Sprintf("SET LOCAL synchronous_commit = off; NOTIFY %s, %s; ", channel, literal(s.self+s.namespace))
	}
	return begin + call + "COMMIT; " + begin + s.selectLog(at, token) + notify + "COMMIT", nil
}

// commitCall returns the statement that calls rppm_commit, which is in sql/2-functions.sql.
func (s *Store) commitCall(at store.Position, token uint64, batch *store.Batch) (string, error) {
	basis := "NULL" // any commit at all is in the way
	if topics := batch.Basis.Topics(); topics != nil {
		basis = topicArray(topics)
	}
	prune := cmp.Or(batch.Prune, &store.Prune{})

	var args arguments
	args.add("ns", literal(s.namespace))
	args.addNumber("base", int64(at.Revision))
	args.addNumber("base_token", int64(at.Token))
	args.addNumber("own_token", int64(token))
	args.addNumber("most_entries", pageEntries)
	args.addNumber("most_bytes", pageBytes)
	args.add("basis", basis)
	args.add("touched", topicArray(batch.Touches()))
	args.add("entry", literal(encode(batch)))
	args.add("closes", strconv.FormatBool(shutsOutFormat1(batch)))
	args.add("cancels", strconv.FormatBool(len(batch.Cancel) > 0))
	args.add("excludes_audit", strconv.FormatBool(excludesAudit(batch)))
	args.addRows("removed", relationshipRows(batch.Remove))
	args.addRows("added", edgeRows(batch.Add))
	args.addRows("recorded", recordRows(batch.Record))
	args.addRows("erasing", relationshipRows(batch.Erase))
	args.addRows("pruned", relationshipRows(prune.Edges))
	args.add("pruned_before", micros(prune.Before))
	args.addRows("noted", noteRows(batch.Notes))
	args.addRows("changed", changeRows(batch.Changes))
	args.addNumber("dropped_changes", int64(batch.DropChanges))
	return "SELECT * FROM rppm_commit(" + args.text.String() + "); ", args.err
}

// shutsOutFormat1 reports a batch that a sidecar of format 1 would get wrong. It would take
// an edge with terms for one that is always in force, and a reservation for firm history.
func shutsOutFormat1(batch *store.Batch) bool {
	hasTerms := func(e store.Edge) bool { return e.Terms != store.Terms{} }
	return slices.ContainsFunc(batch.Add, hasTerms) || batch.HasNote(store.NoteUnsettled)
}

// excludesAudit reports a batch that must not overlap with Audit: it deletes history, or changes which labels Audit leaves out.
func excludesAudit(batch *store.Batch) bool {
	return len(batch.Erase) > 0 || len(batch.Cancel) > 0 || batch.Prune != nil || batch.HasNote(store.NoteRead)
}

// needsNotify is false for a commit that only raises walls. The others can learn of it when they next poll,
// since a decision that it would deny has to commit, and meets it then.
func needsNotify(batch *store.Batch) bool {
	rest := *batch
	rest.Record = nil
	raisesWall := func(r store.Record) bool { return strings.HasPrefix(r.Label, schema.Interested) }
	return !rest.Empty() || !slices.ContainsFunc(batch.Record, raisesWall)
}

// evictStalledSession ends a session that holds the namespace's lock and has gone silent: a sidecar
// of format 1, or someone's console. The row's xmax names the transaction that has it locked.
func (s *Store) evictStalledSession(ctx context.Context) {
	r, err := s.send(ctx, begin+fmt.Sprintf(`SELECT a.pid, a.usename, a.state IS NULL, CASE
		WHEN a.wait_event_type = 'Client' AND a.state_change < clock_timestamp() - interval '4s' THEN pg_terminate_backend(a.pid) END
		FROM pg_stat_activity a JOIN rppm_heads h ON a.backend_xid = h.xmax WHERE h.namespace = %s; COMMIT`, literal(s.namespace)))
	if codeOf(err) == notOwner || r.first("pid", 2) == "t" {
		s.log.Warn("another user's session holds the store's lock; "+
			"to let sidecars end one that has stalled, grant them pg_read_all_stats and pg_signal_backend",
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
	var args arguments
	args.add("ns", literal(s.namespace))
	args.addNumber("base", int64(at.Revision))
	args.add("labels", literal(strings.Join(slices.Collect(maps.Keys(labels)), "\n")))
	args.addRows("recorded", recordRows(records))
	if args.err != nil {
		return nil, args.err
	}
	write := begin + "SET LOCAL synchronous_commit = off; SELECT * FROM rppm_audit(" + args.text.String() + "); COMMIT; "
	r, err := s.send(ctx, write+s.barrier()+"COMMIT")
	if err != nil {
		return nil, s.explain(ctx, err)
	}
	if r.first("outcome", 0) != "done" {
		return nil, store.ErrBehind
	}
	return strings.Fields(r.first("outcome", 1)), nil
}
