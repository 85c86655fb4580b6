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
	// maxReadingTime bounds how long a reading keeps its snapshot, which keeps the database from tidying up.
	maxReadingTime = 30 * time.Minute
	// minSilence is the least time for which a database may send nothing before it counts as gone.
	minSilence    = 30 * time.Second
	progressEvery = 2 * time.Second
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
	go r.watch(ctx, plan, log, cancel)
	err := read(ctx, r)
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return r, err
}

// watch logs a reading's progress until ctx ends. It calls giveUp if the database falls silent.
func (r *reading) watch(ctx context.Context, plan *mapping.Plan, log *slog.Logger, giveUp func(error)) {
	maxSilence := max(minSilence, plan.MaxStaleness)
	lastCount, lastRowAt := int64(0), r.started
	ticker := time.NewTicker(progressEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		count := r.rows.Load()
		if count != lastCount {
			lastCount, lastRowAt = count, time.Now()
		}
		if time.Since(lastRowAt) > maxSilence {
			giveUp(fmt.Errorf("the database sent no row for %s", maxSilence))
		}
		table := plan.Tables[max(r.table.Load()-1, 0)]
		log.Info("reading the source", "table", table.Name, "rows", count, "for", time.Since(r.started).Round(time.Second).String())
	}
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
	return s.putInForce(ctx, r)
}
