// Package freshness knows whether decisions may rest on the graph's copy of a source, and lets them wait for a newer one.
package freshness

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// A Tracker knows how recent the graph's copy of one source is.
//
// The source proves freshness in rounds. It calls BeginRound, brings the copy up to date, and calls ConfirmRound.
// That proves that the copy has all that was committed before the round began, and says nothing of later commits.
// So a request waits for a round that began after it arrived. All the requests that arrive during one round
// share the next, and the database sees one question at a time, however many wait.
//
// Only the source's goroutines begin and end rounds, and only one at a time.
type Tracker struct {
	name    string
	started time.Time

	// demand has a value in it if a request has started to wait since the last round began.
	demand chan struct{}
	waits  atomic.Uint64

	// mu guards running, next and troubled, and every write to status. A request looks at the status and picks
	// its round under mu, so it cannot miss the end of that round. No other lock is taken under it.
	mu       sync.Mutex
	running  *round // nil between rounds
	next     *round
	troubled chan struct{}
	status   atomic.Pointer[Status] // read without the lock
}

type round struct {
	began time.Time
	ended chan struct{} // closed whether or not the round proved anything
}

func newRound() *round { return &round{ended: make(chan struct{})} }

// New returns the tracker of a source that has not been read yet.
func New(name string, maxStaleness time.Duration) *Tracker {
	f := &Tracker{name: name, started: time.Now(), demand: make(chan struct{}, 1), next: newRound(), troubled: make(chan struct{})}
	f.status.Store(&Status{MaxStaleness: maxStaleness})
	return f
}

// Status returns what is known now. The caller must not change it.
func (f *Tracker) Status() *Status { return f.status.Load() }

// Troubled returns a channel that is closed once a failure or an outdated copy is next noted, or is over.
func (f *Tracker) Troubled() <-chan struct{} {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.troubled
}

// Waits counts the times that a request has waited for a round.
func (f *Tracker) Waits() uint64 { return f.waits.Load() }

// Trusted implements source.Feed.
func (f *Tracker) Trusted() error {
	return f.Named(f.status.Load().distrust())
}

// Lag is the age of the last proof. Before the first, it is the age of the source.
func (f *Tracker) Lag() time.Duration {
	provedAt := f.status.Load().ProvedAt
	if provedAt.IsZero() {
		return time.Since(f.started)
	}
	return time.Since(provedAt)
}

// Named adds the source's name to an error, which may be nil.
func (f *Tracker) Named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("source %s: %w", f.name, err)
}

// Await implements source.Feed. It does not wait for a database that has just failed to answer.
func (f *Tracker) Await(ctx context.Context, since time.Time) error {
	// A round can end with no proof, so each end is followed by another look.
	for !f.status.Load().Covers(since) {
		r, err := f.joinRound(since)
		if err != nil {
			return f.Named(err)
		}
		if r == nil {
			return nil
		}
		f.waits.Add(1)
		select {
		case <-r.ended:
		case <-ctx.Done():
			return f.Named(fmt.Errorf("waiting for its latest commits: %w", ctx.Err()))
		}
	}
	return nil
}

// joinRound returns the first round that can cover since, or nil if one has just done so.
func (f *Tracker) joinRound(since time.Time) (*round, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.status.Load()
	if now.Covers(since) {
		return nil, nil
	}
	if now.Failure != nil {
		return nil, now.Failure
	}
	// Even a request that can use the running round says that it waits, so that the session hurries.
	f.DemandRound()
	if f.running != nil && !f.running.began.Before(since) {
		return f.running, nil
	}
	return f.next, nil
}

// Demand has a value if a request has started to wait since the last round began.
func (f *Tracker) Demand() <-chan struct{} { return f.demand }

// DemandRound puts a value in Demand.
func (f *Tracker) DemandRound() {
	select {
	case f.demand <- struct{}{}:
	default:
	}
}

// BeginRound must come before the round's first word to the database. It reports whether a request is waiting.
func (f *Tracker) BeginRound() (demanded bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	// A round is still running if the session began it for a copy, and then got no slot.
	f.endRoundLocked()
	select {
	case <-f.demand:
		demanded = true
	default:
	}
	f.running = f.next
	f.running.began = time.Now()
	f.next = newRound()
	return demanded
}

// ConfirmRound records that the copy has all that was committed before the running round began.
func (f *Tracker) ConfirmRound() {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.ProvedAt = f.running.began
	next.Failure, next.Refused = nil, false
	next.Outdated = nil
	f.storeLocked(&next)
	f.endRoundLocked()
}

// AbandonRound ends the running round with no proof. Those who waited for it go on to wait for the next.
func (f *Tracker) AbandonRound() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endRoundLocked()
}

// Fail notes an outage. It ends every wait with an error, and so does each later wait until a round is confirmed.
func (f *Tracker) Fail(err error) { f.fail(err, false) }

// Refuse is Fail for a database that answers, but cannot be used as it is. That ends trust at once.
func (f *Tracker) Refuse(err error) { f.fail(err, true) }

func (f *Tracker) fail(err error, isRefusal bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	// An outage must not take a refusal's place, or the copy would be trusted again.
	if isRefusal || !next.Refused {
		next.Failure, next.Refused = err, isRefusal
	}
	f.storeLocked(&next)
	f.endRoundLocked()
}

// Mirror takes over what a relay knows of its copy, in place of ConfirmRound. It ends no round, and keeps a later proof.
func (f *Tracker) Mirror(next Status) {
	f.mu.Lock()
	defer f.mu.Unlock()
	old := f.status.Load()
	next.requiredSince = old.requiredSince
	if next.ProvedAt.Before(old.ProvedAt) {
		next.ProvedAt = old.ProvedAt
	}
	f.storeLocked(&next)
}

// MarkOutdated ends trust in the copy. The session must put a fresh copy in force before it confirms another round.
func (f *Tracker) MarkOutdated(reason error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.Outdated = reason
	f.storeLocked(&next)
}

// RequireProofSince withholds trust until a round that began at since, or later, is confirmed.
func (f *Tracker) RequireProofSince(since time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.requiredSince = since
	f.storeLocked(&next)
}

func (f *Tracker) storeLocked(next *Status) {
	old := f.status.Swap(next)
	if next.Failure != nil {
		// Those who wait for the next round must see the failure too.
		close(f.next.ended)
		f.next = newRound()
	}
	if old.Failure != nil || old.Outdated != nil || next.Failure != nil || next.Outdated != nil {
		close(f.troubled)
		f.troubled = make(chan struct{})
	}
}

func (f *Tracker) endRoundLocked() {
	if f.running != nil {
		close(f.running.ended)
		f.running = nil
	}
}
