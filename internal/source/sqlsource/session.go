package sqlsource

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/rppm/rppm/internal/source/ledger"
)

const (
	// The pause between two sessions doubles from minPause to maxPause while they fail.
	minPause, maxPause = 20 * time.Millisecond, 5 * time.Second
	// maxRestarts is how often in a row a session may be overtaken by a change of schema before that counts as a failure.
	maxRestarts = 5
	// briefSession is the longest session that still suggests a trouble which will come again.
	briefSession = time.Minute
)

var (
	// errReshaped ends a session whose copy may no longer be what a SELECT would give.
	errReshaped = errors.New("a table or the publication was truncated, replaced or altered")
	errClosed   = errors.New("it is closed")
)

// runSessions runs one session after another, until ctx ends.
func (s *Source) runSessions(ctx context.Context) {
	defer close(s.stopped)
	defer s.Fail(errClosed)
	retries := retries{pause: minPause}
	for {
		started := time.Now()
		provedBefore := s.Status().ProvedAt
		err := s.runSession(ctx)
		if ctx.Err() != nil {
			return
		}
		if errors.Is(err, errReshaped) || errors.Is(err, ledger.ErrOutOfStep) {
			s.MarkOutdated(err)
		}

		end := sessionEnd{err: err, lasted: time.Since(started), proved: s.Status().ProvedAt.After(provedBefore)}
		retries.count(end, s.readingTime, s.Plan.Every)
		s.endSession(end, &retries)

		// The pause is random, so that the sidecars of a fleet do not all come back at once.
		select {
		case <-time.After(retries.pause/2 + rand.N(retries.pause)):
		case <-ctx.Done():
			return
		}
	}
}

// runSession connects, takes a copy, and keeps it current. It returns only with an error.
func (s *Source) runSession(ctx context.Context) error {
	if s.Live() {
		return s.followLive(ctx)
	}
	db, err := connect(ctx, s.Plan.URL)
	if err != nil {
		return err
	}
	defer db.close()
	return s.poll(ctx, func(ctx context.Context, _ bool) error { return s.readAll(ctx, db) })
}

// A sessionEnd is how a session went.
type sessionEnd struct {
	err    error
	lasted time.Duration
	proved bool // whether it confirmed a round
}

// endSession decides whether the requests that are waiting go on waiting for the next session, or fail now.
func (s *Source) endSession(end sessionEnd, retries *retries) {
	overtaken := errors.Is(end.err, errReshaped) && retries.unproved < maxRestarts
	nextMayWork := !isRefusal(end.err) && (end.proved || overtaken)
	switch {
	case errors.Is(end.err, errSlotFree):
		s.AbandonRound()
	case nextMayWork:
		s.AbandonRound()
		s.log.Warn("taking a fresh copy of the source", "reason", end.err)
	default:
		if isRefusal(end.err) {
			s.Refuse(end.err)
		} else {
			s.Fail(end.err)
		}
		s.failures.Add(1)
		s.notePrepared(end.err)
		if end.err.Error() != retries.lastLogged {
			retries.lastLogged = end.err.Error()
			s.log.Error("cannot read the source, and will keep trying; `sidecar sources check` says more", "error", end.err)
		}
	}
}

// retries spaces the sessions. Each takes a whole copy, so sessions that keep ending must not keep the database busy.
type retries struct {
	pause      time.Duration // before the next session
	unproved   int           // sessions in a row that confirmed no round
	brief      int           // sessions in a row that were brief
	lastLogged string        // the last failure in the log, which is not logged again until a session has worked
}

// count takes in a session that has ended, and sets the pause. That is at most every, the source's interval.
func (r *retries) count(end sessionEnd, readingTime, every time.Duration) {
	r.brief++
	if end.lasted > briefSession {
		r.brief = 0
	}
	r.unproved++
	if end.proved {
		r.unproved = 0
		r.lastLogged = ""
	}
	switch {
	case !end.proved:
		doubled := min(2*r.pause, maxPause)
		r.pause = max(doubled, end.lasted)
	case r.brief > maxRestarts:
		r.pause = max(minPause, readingTime)
	default:
		r.pause = minPause
	}
	r.pause = min(r.pause, every)
}
