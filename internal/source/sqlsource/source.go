// Package sqlsource keeps relationships in step with an application's database.
//
// PostgreSQL is followed live, through a temporary replication slot, if the source names a
// publication. Otherwise it is read at intervals, as MySQL is. Nothing is left behind in the database.
//
// The graph has a copy of the tables. Three things keep that copy honest:
//
//   - A session connects, takes a fresh copy, and keeps it current. Whatever it cannot account for
//     ends it, and the next session starts from a fresh copy again (session.go).
//   - A round is a session's proof that the copy has all that was committed before the round began (package freshness).
//     At intervals, a round reads all the tables (poll.go). Live, it waits for the stream (pgbarrier.go).
//     The stream says nothing of most migrations, so a live round also looks at the catalog (pgshape.go).
//   - The copy is trusted while its last proof is recent, and nothing is known to be wrong with it.
package sqlsource

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// A Source implements source.Feed for one database.
type Source struct {
	Plan *mapping.Plan
	*freshness.Tracker

	log *slog.Logger

	sink     source.Sink   // set before attached is closed
	attached chan struct{} // closed by Attach
	prepared chan error    // gets the result of the first attempt to read
	stop     context.CancelFunc
	stopped  chan struct{} // closed when the last session has ended

	// These are for Stats.
	streaming                            atomic.Bool
	readings, commits, failures, flushes atomic.Uint64

	// Only the running session changes these, so they need no lock.
	ledger        *ledger.Ledger
	readingTime   time.Duration // how long the last whole reading took
	streamedShape *shape        // the last that a stream was known to keep up with; nil if the copy is not a stream's
}

// Start connects in the background, and goes on trying until Close. The first reading waits for Attach.
func Start(plan *mapping.Plan, log *slog.Logger) *Source {
	s := &Source{
		Plan: plan, Tracker: freshness.New(plan.Name, plan.MaxStaleness), log: log.With("source", plan.Name),
		attached: make(chan struct{}), prepared: make(chan error, 1), stopped: make(chan struct{}),
	}
	s.ledger = ledger.New(plan, (&misfitLog{log: s.log, tables: plan.Tables}).report)
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	go s.runSessions(ctx)
	return s
}

// Prepared waits for the first attempt to read the tables, and returns how it ended. It is called at most once.
func (s *Source) Prepared(ctx context.Context) error {
	select {
	case err := <-s.prepared:
		return s.Named(err)
	case <-ctx.Done():
		return s.Named(ctx.Err())
	}
}

// notePrepared keeps only the first result.
func (s *Source) notePrepared(err error) {
	select {
	case s.prepared <- err:
	default:
	}
}

// Close disconnects, which also frees the slot.
func (s *Source) Close() {
	s.stop()
	<-s.stopped
}

// Holders implements source.Feed.
func (s *Source) Holders() []string { return s.Plan.Holders() }

// Live implements source.Feed. It stays true while the source has to do without a slot.
func (s *Source) Live() bool { return s.Plan.Publication != "" }

// Attach implements source.Feed.
func (s *Source) Attach(sink source.Sink, since time.Time) {
	s.sink = sink
	s.RequireProofSince(since)
	close(s.attached)
}

// putInForce replaces the graph's copy with a whole reading. The first one waits here for Attach.
func (s *Source) putInForce(ctx context.Context, r *reading) error {
	s.readingTime = time.Since(r.started)
	s.streamedShape = nil
	s.ledger.Load(r.tables)
	s.notePrepared(nil)
	select {
	case <-s.attached:
	case <-ctx.Done():
		return ctx.Err()
	}

	before := s.Stats().Tables
	if err := s.ledger.Flush(ctx, s.sink); err != nil {
		return err
	}
	for i, after := range s.Stats().Tables {
		if before[i].Edges > 0 && after.Edges == 0 {
			s.log.Warn("a table that made edges now makes none, as in the middle of a restore; any bans in it have ended",
				"table", s.Plan.Tables[i].Name)
		}
	}
	isFirst := s.readings.Add(1) == 1
	endsFailure := s.Status().Failure != nil
	if isFirst || endsFailure {
		s.log.Info("read the source", "rows", r.rows.Load(), "took", time.Since(r.started).Round(time.Millisecond).String())
	}
	return nil
}

// Stats describe a running source.
type Stats struct {
	// Tables are in the order of the plan's.
	Tables []ledger.Counts
	// Lag is the age of the last proof that the graph had all that was committed.
	Lag       time.Duration
	Streaming bool
	// Readings counts whole copies, and Commits the transactions that came through the slot.
	Readings, Commits, Failures uint64
	// Waits counts the times that a request waited for the database, and Flushes the messages written to end a wait.
	Waits, Flushes uint64
}

// Stats is safe to call at any time.
func (s *Source) Stats() Stats {
	stats := Stats{
		Lag: s.Lag(), Streaming: s.streaming.Load(), Readings: s.readings.Load(), Commits: s.commits.Load(),
		Failures: s.failures.Load(), Waits: s.Waits(), Flushes: s.flushes.Load(),
	}
	for i := range s.Plan.Tables {
		stats.Tables = append(stats.Tables, s.ledger.Counts(i))
	}
	return stats
}
