package freshness

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/source"
)

var errClosed, errReshaped = errors.New("it is closed"), errors.New("a table was altered")

func TestAWaitEndsOnlyWithARoundThatBeganAfterIt(t *testing.T) {
	f := New("app", time.Minute)
	Is(t, f.Trusted(), ErrUnread)
	f.BeginRound()
	time.Sleep(time.Millisecond)
	done := make(chan error, 1)
	go func() { done <- f.Await(t.Context(), time.Now()) }()
	Eventually(t, "it waits", func() bool { return f.waits.Load() == 1 })
	f.ConfirmRound()
	OK(t, f.Trusted())
	Equal(t, f.BeginRound(), true)
	f.AbandonRound()
	Eventually(t, "it waits again", func() bool { return f.waits.Load() == 2 })
	Equal(t, len(done), 0)
	f.BeginRound()
	f.ConfirmRound()
	OK(t, <-done)
}

func TestAWaitEndsWithItsContextOrAFailure(t *testing.T) {
	f := New("app", time.Minute)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	Is(t, f.Await(ctx, time.Now()), context.Canceled)

	done := make(chan error, 1)
	go func() { done <- f.Await(t.Context(), time.Now()) }()
	Eventually(t, "it waits", func() bool { return f.waits.Load() == 2 })
	f.Fail(errClosed)
	Is(t, <-done, errClosed)
}

// The request has seen no proof, and then waits for the lock while a round is confirmed.
func TestAWaitTakesTheProofThatComesWhileItJoins(t *testing.T) {
	f := New("app", time.Minute)
	arrived := time.Now()
	done := make(chan error, 1)
	f.mu.Lock()
	go func() { done <- f.Await(t.Context(), arrived) }()
	time.Sleep(20 * time.Millisecond) // if the request is slower than this, it sees the proof at once
	f.status.Store(&Status{ProvedAt: time.Now(), Failure: errClosed})
	f.mu.Unlock()
	OK(t, <-done)
	Equal(t, f.waits.Load(), 0)
}

func TestEachEventLeadsToItsState(t *testing.T) {
	const maxStaleness = time.Minute
	outage := errors.New("no route to the host")
	events := map[string]func(*Tracker){
		"proof":    func(f *Tracker) { f.BeginRound(); f.ConfirmRound() },
		"begin":    func(f *Tracker) { f.BeginRound() },
		"confirm":  func(f *Tracker) { f.ConfirmRound() },
		"outage":   func(f *Tracker) { f.Fail(outage) },
		"refusal":  func(f *Tracker) { f.Refuse(errors.New("no such table")) },
		"reshaped": func(f *Tracker) { f.MarkOutdated(errReshaped) },
		"attach":   func(f *Tracker) { f.RequireProofSince(time.Now()) },
		"silence":  func(*Tracker) { time.Sleep(maxStaleness) },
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
				f := New("app", maxStaleness)
				for _, event := range c.events {
					events[event](f)
					time.Sleep(time.Millisecond)
				}
				Equal(t, f.status.Load().state(), c.want)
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
