package sqlsource

import (
	"context"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// These tests need no database. Those that use synctest run on a clock that moves only while all their goroutines wait.

func TestSessionsThatKeepEndingAreSpacedOut(t *testing.T) {
	const readingTime, every = 3 * time.Second, 10 * time.Second
	r := retries{pause: minPause}
	after := func(count int, end sessionEnd) time.Duration {
		for range count {
			r.count(end, readingTime, every)
		}
		return r.pause
	}
	Equal(t, after(2, sessionEnd{}), 4*minPause)
	Equal(t, after(20, sessionEnd{}), maxPause)
	Equal(t, after(1, sessionEnd{lasted: 7 * time.Second}), 7*time.Second)
	Equal(t, after(1, sessionEnd{lasted: time.Hour}), every)
	Equal(t, after(maxRestarts, sessionEnd{proved: true}), minPause)
	Equal(t, after(1, sessionEnd{proved: true}), readingTime)
	Equal(t, after(1, sessionEnd{proved: true, lasted: time.Hour}), minPause)
}

// idleSource runs no session, and logs to a follower.
func idleSource(t *testing.T, keys string) (*Source, *follower) {
	p, log := plan(t, "postgres://127.0.0.1/never-opened", keys), newSink(t)
	return &Source{Plan: p, Tracker: freshness.New(p.Name, p.MaxStaleness), log: slog.New(slog.NewTextHandler(log, nil))}, log
}

func TestSlowReadingsLeaveTheDatabaseRestAndAreWarnedOf(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, log := idleSource(t, "every: 1s, max_staleness: 5s, "+membersTable)
		start := time.Now()
		var began []time.Duration
		err := s.poll(t.Context(), func(context.Context, bool) error {
			began = append(began, time.Since(start))
			if len(began) == 4 {
				return errClosed
			}
			time.Sleep(2 * time.Second)
			return nil
		})
		Is(t, err, errClosed)
		Equal(t, began, []time.Duration{0, 2 * time.Second, 6 * time.Second, 10 * time.Second})
		Contains(t, log.logText(), "over a third of max_staleness")
	})
}

func TestAReadingEndsWhenTheDatabaseFallsSilent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, log := idleSource(t, membersTable)
		slowly := func(r *reading) {
			take := r.next(ledger.Layout{Width: 2})
			for i := range 3 {
				OK(t, take(mapping.Row{fmt.Append(nil, i), []byte("a")}))
				time.Sleep(minSilence - 5*time.Second)
			}
		}
		Must(s.gather(t.Context(), func(_ context.Context, r *reading) error {
			slowly(r)
			return nil
		}))(t)
		Contains(t, log.logText(), `"reading the source" table=members rows=3`, "putting the source's rows into the graph")

		_, err := s.gather(t.Context(), func(ctx context.Context, r *reading) error {
			slowly(r)
			OK(t, ctx.Err())
			<-ctx.Done()
			return ctx.Err()
		})
		Fails(t, err, "sent no row for 30s")
	})
}

func TestAReadingStopsAtTheLimitOfRows(t *testing.T) {
	var r reading
	take := r.next(ledger.Layout{Width: 1})
	r.rows.Store(maxRows - 1)
	OK(t, take(mapping.Row{[]byte("a")}))
	Fails(t, take(mapping.Row{[]byte("b")}), "which is the limit")
}

func TestARoundGivesUpOnAStreamThatStaysBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := idleSource(t, liveMembers)
		l := &liveSession{Source: s, advanced: make(chan struct{}, 1)}
		server := serverState{inserted: 100, flushed: 100}
		l.advance(99)
		Fails(t, l.awaitStream(t.Context(), server, true), "more than 2m0s behind")

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		Is(t, l.awaitStream(ctx, server, true), context.DeadlineExceeded)

		time.AfterFunc(time.Second, func() { l.advance(100) })
		OK(t, l.awaitStream(t.Context(), server, true))
	})
}
