package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/ledger"
	"github.com/rppm/rppm/internal/source/mapping"
)

// These tests need no database. Those that use synctest run on a clock that moves only while all their goroutines wait.

func TestAWaitEndsOnlyWithARoundThatBeganAfterIt(t *testing.T) {
	f := newFreshness("app", time.Minute)
	Is(t, f.Trusted(), errUnread)
	f.beginRound()
	time.Sleep(time.Millisecond)
	done := make(chan error, 1)
	go func() { done <- f.Await(t.Context(), time.Now()) }()
	Eventually(t, "it waits", func() bool { return f.waits.Load() == 1 })
	f.confirmRound()
	OK(t, f.Trusted())
	Equal(t, f.beginRound(), true)
	f.abandonRound()
	Eventually(t, "it waits again", func() bool { return f.waits.Load() == 2 })
	Equal(t, len(done), 0)
	f.beginRound()
	f.confirmRound()
	OK(t, <-done)
}

func TestAWaitEndsWithItsContextOrAFailure(t *testing.T) {
	f := newFreshness("app", time.Minute)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	Is(t, f.Await(ctx, time.Now()), context.Canceled)

	done := make(chan error, 1)
	go func() { done <- f.Await(t.Context(), time.Now()) }()
	Eventually(t, "it waits", func() bool { return f.waits.Load() == 2 })
	f.fail(errClosed)
	Is(t, <-done, errClosed)
}

// The request has seen no proof, and then waits for the lock while a round is confirmed.
func TestAWaitTakesTheProofThatComesWhileItJoins(t *testing.T) {
	f := newFreshness("app", time.Minute)
	arrived := time.Now()
	done := make(chan error, 1)
	f.mu.Lock()
	go func() { done <- f.Await(t.Context(), arrived) }()
	time.Sleep(20 * time.Millisecond) // if the request is slower than this, it sees the proof at once
	f.status.Store(&status{provedAt: time.Now(), failure: errClosed})
	f.mu.Unlock()
	OK(t, <-done)
	Equal(t, f.waits.Load(), 0)
}

func TestEachEventLeadsToItsState(t *testing.T) {
	const maxStaleness = time.Minute
	outage := errors.New("no route to the host")
	events := map[string]func(*freshness){
		"proof":    func(f *freshness) { f.beginRound(); f.confirmRound() },
		"begin":    func(f *freshness) { f.beginRound() },
		"confirm":  func(f *freshness) { f.confirmRound() },
		"outage":   func(f *freshness) { f.fail(outage) },
		"refusal":  func(f *freshness) { f.fail(Refusal{{Problem: "no such table"}}) },
		"reshaped": func(f *freshness) { f.markOutdated(errReshaped) },
		"attach":   func(f *freshness) { f.requireProofSince(time.Now()) },
		"silence":  func(*freshness) { time.Sleep(maxStaleness) },
	}
	for _, c := range []struct {
		events []string
		want   copyState
		reason string
	}{
		{nil, unread, "not been read"},
		{[]string{"outage"}, unreadable, "no route"},
		{[]string{"outage", "proof"}, trusted, ""},
		{[]string{"proof", "attach"}, unread, "not been read"},
		{[]string{"begin", "attach", "confirm"}, unread, "not been read"},
		{[]string{"attach", "proof"}, trusted, ""},
		{[]string{"proof", "outage"}, trusted, ""},
		{[]string{"proof", "outage", "silence"}, stale, "no news for 1m0.003s"},
		{[]string{"begin", "silence", "confirm"}, stale, "no news"},
		{[]string{"proof", "refusal"}, refused, "no such table"},
		{[]string{"proof", "refusal", "outage"}, refused, "no such table"},
		{[]string{"proof", "refusal", "proof"}, trusted, ""},
		{[]string{"proof", "reshaped"}, recopying, "altered: a fresh copy is being taken"},
		{[]string{"proof", "reshaped", "outage"}, recopyFailed, "altered, and a fresh copy failed: no route"},
		{[]string{"proof", "reshaped", "silence"}, stale, "no news"},
		{[]string{"proof", "reshaped", "outage", "proof"}, trusted, ""},
	} {
		t.Run(fmt.Sprint(c.events), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				f := newFreshness("app", maxStaleness)
				for _, event := range c.events {
					events[event](f)
					time.Sleep(time.Millisecond)
				}
				Equal(t, f.status.Load().state(maxStaleness), c.want)
				err := f.Trusted()
				Equal(t, errors.Is(err, source.ErrSwitching), c.want == recopying)
				if c.want == trusted {
					OK(t, err)
				} else {
					Fails(t, err, "source app: ", c.reason)
				}
			})
		})
	}
}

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
	return &Source{Plan: p, freshness: newFreshness(p.Name, p.MaxStaleness), log: slog.New(slog.NewTextHandler(log, nil))}, log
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
