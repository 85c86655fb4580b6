package sqlsource

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
)

const (
	// maxHeartbeat is how long a change that the stream does not carry can go unnoticed, unless a request waits.
	maxHeartbeat = time.Second
	// flushAfter gives the application's own commits a moment to flush the log for us, while a request waits.
	flushAfter = time.Millisecond
	// maxBehind is how long the slot may keep the server from dropping its log. Past it, a fresh copy is the quicker way.
	maxBehind = 2 * time.Minute
)

// heartbeat is the time between the rounds that no request has asked for.
func (l *liveSession) heartbeat() time.Duration { return min(maxHeartbeat, l.Plan.MaxStaleness/4) }

// runRounds proves freshness on each heartbeat, and at once when a request waits. It returns only with an error.
func (l *liveSession) runRounds(ctx context.Context) error {
	heartbeat := time.NewTimer(0)
	defer heartbeat.Stop()
	provedSnapshot := ""
	for {
		requestWaits := false
		select {
		case <-l.Demand():
			requestWaits = true
		case <-heartbeat.C:
			heartbeat.Reset(l.heartbeat())
		case <-ctx.Done():
			return ctx.Err()
		}

		demanded := l.BeginRound()
		snapshot, err := l.catchUp(ctx, provedSnapshot, requestWaits || demanded)
		if err != nil {
			return err
		}
		l.ConfirmRound()
		provedSnapshot = snapshot
	}
}

// catchUp returns once the graph has all that was committed before the call. It returns the server's snapshot as of then.
//
// The order matters. A change to the catalog can alter a table's rows with no word in the stream. The shape is checked
// after the snapshot is taken, so it shows every such change that was committed before the call.
func (l *liveSession) catchUp(ctx context.Context, provedSnapshot string, requestWaits bool) (snapshot string, err error) {
	server, err := l.readServerState(ctx)
	if err != nil {
		return "", err
	}
	if err := checkStandbys(server.standbys); err != nil {
		return "", err
	}
	if server.snapshot == provedSnapshot {
		return server.snapshot, nil // nothing has been committed since the last round
	}
	if err := l.checkShape(ctx); err != nil {
		return "", err
	}
	if err := l.awaitStream(ctx, server, requestWaits); err != nil {
		return "", err
	}
	return server.snapshot, nil
}

// awaitStream waits until the graph has all of the log up to server.inserted.
//
// The flushed position would not do, since the application hears of an asynchronous commit before it is flushed.
// But the stream carries only what is flushed, and the server may take seconds over that. So after a while
// we flush the log ourselves: soon if a request waits, and otherwise after a heartbeat.
func (l *liveSession) awaitStream(ctx context.Context, server serverState, requestWaits bool) error {
	// Each of these is nil once it has nothing more to say.
	var flushDue <-chan time.Time
	var demand <-chan struct{}
	switch {
	case server.flushed == server.inserted:
	case requestWaits:
		flushDue = time.After(flushAfter)
	default:
		flushDue = time.After(l.heartbeat())
		demand = l.Demand()
	}

	tooLate := time.After(maxBehind)
	for l.appliedUpTo() < server.inserted {
		select {
		case <-l.advanced:
		case <-demand:
			// That request may need the next round, which cannot begin until this one ends. So hurry, and pass its demand on.
			demand = nil
			flushDue = time.After(0)
			l.DemandRound()
		case <-flushDue:
			demand = nil
			flushDue = nil
			if err := l.flushLog(ctx); err != nil {
				return err
			}
		case <-tooLate:
			return fmt.Errorf("the stream is more than %s behind", maxBehind)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

// appliedUpTo is the position in the log up to which the graph has every commit.
func (l *liveSession) appliedUpTo() pglogrepl.LSN { return pglogrepl.LSN(l.applied.Load()) }

// advance records that the graph has every commit up to a position. Only one goroutine at a time calls it.
func (l *liveSession) advance(to pglogrepl.LSN) {
	if to > l.appliedUpTo() {
		l.applied.Store(uint64(to))
		signal(l.advanced)
	}
}
