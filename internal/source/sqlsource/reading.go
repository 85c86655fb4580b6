package sqlsource

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

const (
	// maxRows is some seven gigabytes of memory.
	maxRows = 50_000_000
	// maxReadingTime bounds how long a reading holds its snapshot, which keeps the database from tidying up.
	maxReadingTime = 30 * time.Minute
	// minSilence is the least time for which a database may send nothing before it counts as gone.
	minSilence    = 30 * time.Second
	progressEvery = 2 * time.Second
	// restFactor keeps the readings that requests ask for to a fifth of the time.
	restFactor = 4
)

var errTooManyRows = Refusal{{Problem: fmt.Sprintf("the tables have more than %d rows, which is the limit for a source", maxRows)}}

// A reading gathers the rows of all of a source's tables.
type reading struct {
	tables  []*ledger.Rows
	rows    atomic.Int64
	table   atomic.Int32 // how many have been started
	started time.Time
	// again is set if the graph has had these tables before, so that only differences will reach it.
	again bool
}

// next starts the next table, and returns the function that takes its rows.
func (r *reading) next(layout ledger.Layout) func(mapping.Row) error {
	rows := ledger.NewRows(layout)
	if !r.again {
		rows.KeepOrder()
	}
	r.tables = append(r.tables, rows)
	r.table.Add(1)
	return func(row mapping.Row) error {
		if r.rows.Add(1) > maxRows {
			return errTooManyRows
		}
		return rows.Add(row)
	}
}

// gather runs read. It logs the progress of a long one, and ends one that makes none.
func gather(ctx context.Context, plan *mapping.Plan, log *slog.Logger, read func(context.Context, *reading) error) (*reading, error) {
	ctx, stop := context.WithTimeoutCause(ctx, maxReadingTime, fmt.Errorf("a reading took longer than %s", maxReadingTime))
	defer stop()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r := &reading{started: time.Now()}
	go func() {
		silence, ticker := max(minSilence, plan.MaxStaleness), time.NewTicker(progressEvery)
		defer ticker.Stop()
		for seen, seenAt := int64(0), r.started; ; {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
			}
			if rows := r.rows.Load(); rows != seen {
				seen, seenAt = rows, time.Now()
			} else if time.Since(seenAt) > silence {
				cancel(fmt.Errorf("the database sent no row for %s", silence))
			}
			log.Info("reading the source", "table", plan.Tables[max(r.table.Load()-1, 0)].Name, "rows", seen, "for", time.Since(r.started).Round(time.Second).String())
		}
	}()
	err := read(ctx, r)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return r, err
}

// gather logs the progress of the first reading only, or a large source would fill the log.
func (s *Source) gather(ctx context.Context, read func(context.Context, *reading) error) (*reading, error) {
	log, again := s.log, s.readings.Load() > 0
	if again {
		log = slog.New(slog.DiscardHandler)
	}
	r, err := gather(ctx, s.Plan, log, func(ctx context.Context, r *reading) error {
		r.again = again
		return read(ctx, r)
	})
	if err == nil && time.Since(r.started) > progressEvery {
		log.Info("putting the source's rows into the graph", "rows", r.rows.Load())
	}
	return r, err
}

// readAll puts a fresh reading in force.
func (s *Source) readAll(ctx context.Context, db database) error {
	r, err := s.gather(ctx, func(ctx context.Context, r *reading) error { return db.read(ctx, s.Plan.Tables, r) })
	if err != nil {
		return err
	}
	return s.load(ctx, r)
}

// poll calls refresh on each interval, and in between when a request waits. due tells the two apart.
func (s *Source) poll(ctx context.Context, refresh func(ctx context.Context, due bool) error) error {
	next, warned := time.Now().Add(s.Plan.Every), false
	for first := true; ; first = false {
		started := time.Now()
		due := !started.Before(next)
		if due {
			next = started.Add(s.Plan.Every)
		}
		s.begin()
		if err := refresh(ctx, due); err != nil {
			return err
		}
		s.confirm()
		took := time.Since(started)
		rest := restFactor * took
		if first {
			rest = 0 // its time went on the graph, and a reload now waits for a second reading
		} else if !warned && 3*took > s.Plan.MaxStaleness {
			warned = true
			s.log.Warn("a reading takes over a third of max_staleness, so the source may go stale; raise every and max_staleness", "took", took.String())
		}
		// However short the interval, the database rests for as long as it worked.
		if err := s.rest(ctx, rest, max(time.Until(next), min(rest, took))); err != nil {
			return err
		}
	}
}

// rest waits for most, or for as little as least if a request wants a round.
func (s *Source) rest(ctx context.Context, least, most time.Duration) error {
	ready, timer := time.Now().Add(least), time.NewTimer(most)
	defer timer.Stop()
	var rested <-chan time.Time
	for {
		select {
		case <-s.demand:
			// A timer cannot wait for much less than a millisecond, and so short a rest spares nothing.
			if time.Until(ready) < time.Millisecond {
				return nil
			}
			rested = time.After(time.Until(ready))
		case <-rested:
			return nil
		case <-timer.C:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
