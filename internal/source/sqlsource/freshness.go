package sqlsource

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
)

// freshness knows how recent the graph's copy of a source is, and lets requests wait for a more recent one.
//
// A session proves freshness in rounds. A round that ends well shows that the graph holds all
// that was committed when the round began. So all the requests that arrive during one round
// share the next, and the database sees one question at a time however many wait.
type freshness struct {
	name         string
	maxStaleness time.Duration
	opened       time.Time
	// current is the start of the last good round, and floor the least that is trusted. Both count from opened.
	current, floor atomic.Int64
	failure        atomic.Pointer[error] // of the last attempt to read, until one succeeds
	outdated       atomic.Pointer[error] // why the copy is known not to be what the tables hold, until another is in
	waits          atomic.Uint64

	// demand holds a value if a request has started to wait since the last round began.
	demand chan struct{}

	mu            sync.Mutex // guards the rounds, and orders their ends with the start of a wait
	running, next *round     // running is nil between rounds
}

type round struct {
	began int64
	done  chan struct{}
}

var errUnread = errors.New("it has not been read yet")

func newFreshness(name string, maxStaleness time.Duration) *freshness {
	f := &freshness{name: name, maxStaleness: maxStaleness, opened: time.Now(), demand: make(chan struct{}, 1), next: &round{done: make(chan struct{})}}
	f.floor.Store(1)
	return f
}

func (f *freshness) at(t time.Time) int64 { return max(1, int64(t.Sub(f.opened))) }

func (f *freshness) lag() time.Duration {
	return time.Since(f.opened) - time.Duration(f.current.Load())
}

func (f *freshness) distrustBefore(t time.Time) { f.floor.Store(f.at(t)) }

// outdate ends trust in the copy. No round may be confirmed after it, until a fresh copy is in force.
func (f *freshness) outdate(reason error) { f.outdated.Store(&reason) }

func (f *freshness) about(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("source %s: %w", f.name, err)
}

// Trusted implements source.Feed. A database that cannot be reached has max_staleness
// to come back. One whose tables are known not to be what was copied has no time at all.
func (f *freshness) Trusted() error {
	failure, outdated, unread, lag := f.failure.Load(), f.outdated.Load(), f.current.Load() < f.floor.Load(), f.lag()
	switch {
	case failure != nil && (unread || isRefusal(*failure)):
		return f.about(*failure)
	case unread:
		return f.about(errUnread)
	case failure != nil && outdated != nil:
		return f.about(fmt.Errorf("%w, and a fresh copy failed: %w", *outdated, *failure))
	case lag > f.maxStaleness:
		return f.about(fmt.Errorf("no news for %s; the limit is %s", lag.Round(time.Millisecond), f.maxStaleness))
	case outdated != nil:
		return f.about(fmt.Errorf("%w: %w", *outdated, source.ErrSwitching))
	}
	return nil
}

// Await implements source.Feed. It does not wait for a database that has just failed to answer.
func (f *freshness) Await(ctx context.Context, since time.Time) error {
	for want := f.at(since); f.current.Load() < want; {
		r, err := f.join(want)
		if r == nil {
			return f.about(err)
		}
		f.waits.Add(1)
		select {
		case <-r.done:
		case <-ctx.Done():
			return f.about(fmt.Errorf("waiting for its latest commits: %w", ctx.Err()))
		}
	}
	return nil
}

// join returns the round to wait for, or nil if there is no point in waiting.
func (f *freshness) join(want int64) (*round, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.current.Load() >= want {
		return nil, nil
	}
	if failure := f.failure.Load(); failure != nil {
		return nil, *failure
	}
	if f.wantRound(); f.running != nil && f.running.began >= want {
		return f.running, nil
	}
	return f.next, nil
}

func (f *freshness) wantRound() { signal(f.demand) }

// begin starts a round, before its first word to the database. It reports whether it found a demand.
func (f *freshness) begin() (demanded bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endRound()
	select {
	case <-f.demand:
		demanded = true
	default:
	}
	f.running, f.next = f.next, &round{done: make(chan struct{})}
	f.running.began = f.at(time.Now())
	return demanded
}

// confirm ends the running round well.
func (f *freshness) confirm() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.current.Store(f.running.began)
	f.failure.Store(nil)
	f.outdated.Store(nil)
	f.endRound()
}

// abandon sends those who wait for the running round on to the next.
func (f *freshness) abandon() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.endRound()
}

// fail ends every wait. A refusal stands until a reading succeeds, even if the database then stops answering.
func (f *freshness) fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if old := f.failure.Load(); old == nil || !isRefusal(*old) || isRefusal(err) {
		f.failure.Store(&err)
	}
	f.endRound()
	close(f.next.done)
	f.next = &round{done: make(chan struct{})}
}

func (f *freshness) endRound() {
	if f.running != nil {
		close(f.running.done)
		f.running = nil
	}
}
