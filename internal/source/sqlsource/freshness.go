package sqlsource

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// freshness knows how recent the graph's copy of a source is, and lets requests wait for a more recent one.
//
// A session proves freshness in rounds. It calls beginRound, brings the copy up to date, and calls confirmRound.
// That proves that the copy has all that was committed before the round began, and says nothing of later commits.
// So a request waits for a round that began after it arrived. All the requests that arrive during one round
// share the next, and the database sees one question at a time, however many wait.
//
// Only the session's goroutines begin and end rounds, and only one at a time.
type freshness struct {
	name         string
	maxStaleness time.Duration
	started      time.Time

	// demand has a value in it if a request has started to wait since the last round began.
	demand chan struct{}
	waits  atomic.Uint64

	// mu guards running and next, and every write to status. A request looks at the status and picks
	// its round under mu, so it cannot miss the end of that round. No other lock is taken under it.
	mu      sync.Mutex
	running *round // nil between rounds
	next    *round
	status  atomic.Pointer[status] // read without the lock
}

type round struct {
	began time.Time
	ended chan struct{} // closed whether or not the round proved anything
}

func newRound() *round { return &round{ended: make(chan struct{})} }

func newFreshness(name string, maxStaleness time.Duration) *freshness {
	f := &freshness{name: name, maxStaleness: maxStaleness, started: time.Now(), demand: make(chan struct{}, 1), next: newRound()}
	f.status.Store(&status{})
	return f
}

// Trusted implements source.Feed.
func (f *freshness) Trusted() error {
	return f.named(f.status.Load().distrust(f.maxStaleness))
}

// lag is the age of the last proof. Before the first, it is the age of the source.
func (f *freshness) lag() time.Duration {
	provedAt := f.status.Load().provedAt
	if provedAt.IsZero() {
		return time.Since(f.started)
	}
	return time.Since(provedAt)
}

// named adds the source's name to an error, which may be nil.
func (f *freshness) named(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("source %s: %w", f.name, err)
}

// Await implements source.Feed. It does not wait for a database that has just failed to answer.
func (f *freshness) Await(ctx context.Context, since time.Time) error {
	// A round can end with no proof, so each end is followed by another look.
	for !f.status.Load().covers(since) {
		r, err := f.joinRound(since)
		if err != nil {
			return f.named(err)
		}
		if r == nil {
			return nil
		}
		f.waits.Add(1)
		select {
		case <-r.ended:
		case <-ctx.Done():
			return f.named(fmt.Errorf("waiting for its latest commits: %w", ctx.Err()))
		}
	}
	return nil
}

// joinRound returns the first round that can cover since, or nil if one has just done so.
func (f *freshness) joinRound(since time.Time) (*round, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.status.Load()
	if now.covers(since) {
		return nil, nil
	}
	if now.failure != nil {
		return nil, now.failure
	}
	// Even a request that can use the running round says that it waits, so that the session hurries.
	f.demandRound()
	if f.running != nil && !f.running.began.Before(since) {
		return f.running, nil
	}
	return f.next, nil
}

func (f *freshness) demandRound() { signal(f.demand) }

// beginRound must come before the round's first word to the database. It reports whether a request is waiting.
func (f *freshness) beginRound() (demanded bool) {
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

// confirmRound records that the copy has all that was committed before the running round began.
func (f *freshness) confirmRound() {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.provedAt = f.running.began
	next.failure = nil
	next.outdated = nil
	f.status.Store(&next)
	f.endRoundLocked()
}

// abandonRound ends the running round with no proof. Those who waited for it go on to wait for the next.
func (f *freshness) abandonRound() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endRoundLocked()
}

// fail ends every wait with an error, and so does each later wait until a round is confirmed.
func (f *freshness) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	// A refusal ends trust at once, and an outage does not. So an outage must not take a refusal's place.
	if isRefusal(err) || !isRefusal(next.failure) {
		next.failure = err
	}
	f.status.Store(&next)
	f.endRoundLocked()
	close(f.next.ended)
	f.next = newRound()
}

// markOutdated ends trust in the copy. The session must put a fresh copy in force before it confirms another round.
func (f *freshness) markOutdated(reason error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.outdated = reason
	f.status.Store(&next)
}

// requireProofSince withholds trust until a round that began at since, or later, is confirmed.
func (f *freshness) requireProofSince(since time.Time) {
	f.mu.Lock()
	defer f.mu.Unlock()
	next := *f.status.Load()
	next.requiredSince = since
	f.status.Store(&next)
}

func (f *freshness) endRoundLocked() {
	if f.running != nil {
		close(f.running.ended)
		f.running = nil
	}
}
