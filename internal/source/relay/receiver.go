package relay

import (
	"cmp"
	"context"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

const (
	// The pause between two sessions doubles from minPause to maxPause while they are brief.
	minPause, maxPause = 20 * time.Millisecond, 2 * time.Second
	briefSession       = 10 * time.Second
)

// A Receiver implements source.Feed for a source that comes from a relay.
type Receiver struct {
	*freshness.Tracker
	plan *Plan
	log  *slog.Logger

	sink     source.Sink   // set before attached is closed
	attached chan struct{} // closed by Attach
	prepared chan error    // gets the result of the first attempt to take a copy
	stop     context.CancelFunc
	stopped  chan struct{} // closed when the last session has ended

	judge                       atomic.Pointer[judge]   // of the last whole copy; nil before the first
	figures                     atomic.Pointer[figures] // the last that a relay sent
	connected                   atomic.Bool
	readings, commits, failures atomic.Uint64
}

// Start connects in the background, and goes on trying until Close. The first copy waits for Attach.
func Start(plan *Plan, log *slog.Logger) *Receiver {
	r := &Receiver{
		Tracker: freshness.New(plan.Name, plan.MaxStaleness), plan: plan, log: log.With("source", plan.Name),
		attached: make(chan struct{}), prepared: make(chan error, 1), stopped: make(chan struct{}),
	}
	var ctx context.Context
	ctx, r.stop = context.WithCancel(context.Background())
	go r.runSessions(ctx)
	return r
}

// Prepared waits for the first attempt to take a copy, and returns how it ended. It is called at most once.
func (r *Receiver) Prepared(ctx context.Context) error {
	select {
	case err := <-r.prepared:
		return r.Named(err)
	case <-ctx.Done():
		return r.Named(ctx.Err())
	}
}

// notePrepared keeps only the first result.
func (r *Receiver) notePrepared(err error) {
	select {
	case r.prepared <- err:
	default:
	}
}

// Close disconnects.
func (r *Receiver) Close() {
	r.stop()
	<-r.stopped
}

// Holders implements source.Feed.
func (r *Receiver) Holders() []string {
	if j := r.judge.Load(); j != nil {
		return j.holders
	}
	return nil
}

// Live implements source.Feed. It is as the relay's source is, and true until that is known.
func (r *Receiver) Live() bool {
	j := r.judge.Load()
	return j == nil || !j.AtIntervals
}

// Attach implements source.Feed.
func (r *Receiver) Attach(sink source.Sink, since time.Time) {
	r.sink = sink
	r.RequireProofSince(since)
	close(r.attached)
}

// Stats returns the names of the relay's tables, and the figures. Rows and edges are as the relay counts them.
// Misfits are the edges that this sidecar's model does not admit.
func (r *Receiver) Stats() (tables []string, stats sqlsource.Stats) {
	relayed := cmp.Or(r.figures.Load(), &figures{})
	stats = sqlsource.Stats{
		Lag: r.Lag(), Streaming: relayed.Streaming && r.connected.Load(), Waits: r.Waits(),
		Readings: r.readings.Load(), Commits: r.commits.Load(), Failures: r.failures.Load(),
	}
	j := r.judge.Load()
	if j == nil {
		return nil, stats
	}
	stats.Tables = make([]ledger.Counts, len(j.Tables))
	copy(stats.Tables, relayed.Tables)
	for i, table := range j.Tables {
		tables = append(tables, strings.TrimPrefix(table, "table "))
		stats.Tables[i].Misfits = int(j.misfitCounts[i].Load())
	}
	return tables, stats
}

// maxStaleness is this sidecar's own, or else the relay's. It is zero if neither is known yet.
func (r *Receiver) maxStaleness() time.Duration {
	if j := r.judge.Load(); j != nil {
		return cmp.Or(r.plan.MaxStaleness, j.MaxStaleness)
	}
	return r.plan.MaxStaleness
}

// runSessions runs one session after another, until ctx ends.
func (r *Receiver) runSessions(ctx context.Context) {
	defer close(r.stopped)
	defer r.Fail(errClosed)
	pause, logged := minPause, false
	for {
		started := time.Now()
		err := r.runSession(ctx)
		wasConnected := r.connected.Swap(false)
		switch {
		case ctx.Err() != nil:
			return
		case wasConnected:
			// Another relay may be there at once, so those who wait go on waiting.
			r.AbandonRound()
			r.log.Warn("taking a fresh copy from a relay", "reason", err)
			logged = false
		default:
			r.Fail(err)
			r.failures.Add(1)
			r.notePrepared(err)
			if !logged {
				r.log.Error("cannot take the source from its relay, and will keep trying; `sidecar sources check` says more", "error", err)
			}
			logged = true
		}

		pause = min(2*pause, maxPause)
		if wasConnected && time.Since(started) > briefSession {
			pause = minPause
		}
		// The pause is random, so that the receivers of a relay do not all come back at once.
		select {
		case <-time.After(pause/2 + rand.N(pause)):
		case <-ctx.Done():
			return
		}
	}
}
