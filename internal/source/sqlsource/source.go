// Package sqlsource keeps relationships in step with an application's database.
//
// PostgreSQL is followed live, through a temporary replication slot, if the source names a
// publication. Otherwise it is read at intervals, as MySQL is. Work goes in sessions: each
// connects, takes a fresh copy and keeps it current. Whatever a session cannot account for
// ends it, and the next one starts from a copy again. Nothing is left behind in the database.
package sqlsource

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

const (
	minPause, maxPause = 20 * time.Millisecond, 5 * time.Second
	// maxRestarts is how often in a row a session may be overtaken by a change of schema before that counts as a failure.
	maxRestarts  = 5
	briefSession = time.Minute
)

// errReshaped ends a session whose copy may no longer be what a SELECT would give.
var errReshaped = errors.New("a table or the publication was truncated, replaced or altered")

// A Source implements source.Feed for one database.
type Source struct {
	Plan *mapping.Plan
	*freshness

	log    *slog.Logger
	ledger *ledger.Ledger // only the session's goroutine changes it

	sink     source.Sink
	attached chan struct{}
	prepared chan error // gets the end of the first attempt to read
	stop     context.CancelFunc
	stopped  chan struct{}

	streaming                  atomic.Bool
	readings, commits, flushes atomic.Uint64
	failures                   atomic.Uint64

	// Only the session uses these.
	readingTime time.Duration // of the last whole reading
	copiedShape string        // of the tables when they were copied for a stream; "" after any other reading
}

// Start connects in the background, and goes on trying until Close. The first reading waits for Attach.
func Start(plan *mapping.Plan, log *slog.Logger) *Source {
	s := &Source{
		Plan: plan, freshness: newFreshness(plan.Name, plan.MaxStaleness), log: log.With("source", plan.Name),
		attached: make(chan struct{}), prepared: make(chan error, 1), stopped: make(chan struct{}),
	}
	s.ledger = ledger.New(plan, (&misfitLog{log: s.log, tables: plan.Tables}).report)
	var ctx context.Context
	ctx, s.stop = context.WithCancel(context.Background())
	go s.run(ctx)
	return s
}

// Prepared waits for the first attempt to read the tables, and returns how it ended. It is called at most once.
func (s *Source) Prepared(ctx context.Context) error {
	select {
	case err := <-s.prepared:
		return s.about(err)
	case <-ctx.Done():
		return s.about(ctx.Err())
	}
}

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
	s.distrustBefore(since)
	close(s.attached)
}

func (s *Source) run(ctx context.Context) {
	defer close(s.stopped)
	defer s.fail(errors.New("it is closed"))
	var logged string
	for pause, restarts, brief := minPause, 0, 0; ; {
		started, before := time.Now(), s.current.Load()
		err := s.session(ctx)
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, errReshaped) || errors.Is(err, ledger.ErrOutOfStep) {
			s.outdate(err)
		}
		if brief++; time.Since(started) > briefSession {
			brief = 0
		}
		// Sessions that keep ending, early or late, must not keep the database busy with copies.
		worked := s.current.Load() != before
		if restarts++; !worked {
			pause = max(min(2*pause, maxPause), time.Since(started))
		} else if pause, restarts, logged = minPause, 0, ""; brief > maxRestarts {
			pause = max(minPause, s.readingTime)
		}
		pause = min(pause, s.Plan.Every)
		switch {
		case errors.Is(err, errSlotFree):
			s.abandon()
		case !isRefusal(err) && (worked || errors.Is(err, errReshaped) && restarts < maxRestarts):
			s.abandon()
			s.log.Warn("taking a fresh copy of the source", "reason", err)
		default:
			s.fail(err)
			s.failures.Add(1)
			if s.notePrepared(err); err.Error() != logged {
				logged = err.Error()
				s.log.Error("cannot read the source, and will keep trying; `sidecar sources check` says more", "error", err)
			}
		}
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return
		}
	}
}

// session returns only with an error.
func (s *Source) session(ctx context.Context) error {
	if s.Live() {
		return s.follow(ctx)
	}
	db, err := connect(ctx, s.Plan.URL)
	if err != nil {
		return err
	}
	defer db.close()
	return s.poll(ctx, func(ctx context.Context, _ bool) error { return s.readAll(ctx, db) })
}

// load puts a whole reading in force.
func (s *Source) load(ctx context.Context, r *reading) error {
	s.readingTime, s.copiedShape = time.Since(r.started), ""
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
	for i, now := range s.Stats().Tables {
		if before[i].Edges > 0 && now.Edges == 0 {
			s.log.Warn("a table that made edges now makes none, as in the middle of a restore; any bans in it have ended", "table", s.Plan.Tables[i].Name)
		}
	}
	if first := s.readings.Add(1) == 1; first || s.failure.Load() != nil {
		s.log.Info("read the source", "rows", r.rows.Load(), "took", time.Since(r.started).Round(time.Millisecond).String())
	}
	return nil
}

// Stats describe a running source.
type Stats struct {
	// Tables are in the order of the plan's.
	Tables []ledger.Counts
	// Lag is the age of the last proof that the graph held all that was committed.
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
		Lag: s.lag(), Streaming: s.streaming.Load(), Readings: s.readings.Load(), Commits: s.commits.Load(),
		Failures: s.failures.Load(), Waits: s.waits.Load(), Flushes: s.flushes.Load(),
	}
	for i := range s.Plan.Tables {
		stats.Tables = append(stats.Tables, s.ledger.Counts(i))
	}
	return stats
}
