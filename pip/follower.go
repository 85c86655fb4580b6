package pip

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

const (
	// maxPollInterval is how late a change arrives when its notification is lost.
	maxPollInterval = 250 * time.Millisecond
	// minPollInterval lets one read of the log serve many notifications from a busy fleet.
	minPollInterval = 20 * time.Millisecond
	// loadTimeout allows for tens of millions of edges.
	loadTimeout = 10 * time.Minute
)

var errResync = errors.New("loading the store again")

// A follower brings the store's commits into the replica: from the store's log if it can, and else by loading the whole store.
// It has no state of its own, and any number of goroutines may catch up at once.
type follower struct {
	lifetime context.Context
	log      *slog.Logger
	store    store.Store
	shared   store.Shared // the same store if other processes write to it too, or else nil
	health   *health
	replica  *replica
}

// run applies what other sidecars commit to a shared store, until the graph is closed.
func (f *follower) run() {
	interval := min(maxPollInterval, f.health.maxStaleness/4)
	for pause(f.lifetime, interval, f.shared.Hints()) {
		started := time.Now()
		err := f.catchUp(f.lifetime)
		f.report(err)
		rest := minPollInterval
		if errors.Is(err, errResync) {
			rest += min(time.Since(started), storeTimeout) // a damaged store must not keep a core busy
		}
		pause(f.lifetime, rest, nil)
	}
}

// report notes how a round ended. It logs when following stops or starts to work, and when a resync is what fails.
func (f *follower) report(err error) {
	if err == nil {
		if previous := f.health.followFailure.Swap(nil); previous != nil {
			f.log.Info("following the store again")
		}
		return
	}
	previous := f.health.followFailure.Swap(new(err))
	isNews := previous == nil || errors.Is(err, errResync) && !errors.Is(*previous, errResync)
	if isNews && f.lifetime.Err() == nil {
		f.log.Error("cannot follow the store", "error", err)
	}
}

// catchUp returns once memory has all that the store had when it was called.
func (f *follower) catchUp(ctx context.Context) error {
	for {
		started := time.Now()
		caughtUp, err := f.step(ctx)
		if err != nil {
			return err
		}
		if caughtUp {
			f.health.freshAt(started)
			return nil
		}
	}
}

// step applies one page of the log, which it reads with no lock.
func (f *follower) step(ctx context.Context) (caughtUp bool, err error) {
	from := f.replica.position()
	page, err := f.readLog(ctx, from)
	if errors.Is(err, store.ErrLostTrack) {
		return f.resyncFrom(ctx, from)
	}
	if err != nil {
		return false, err
	}
	if len(page.Entries) == 0 {
		return !page.More, nil
	}
	var complete bool
	err = f.replica.withLock(ctx, func() (err error) {
		complete, err = f.replica.applyLog(from, page.Entries)
		return err
	})
	return complete && !page.More, err
}

func (f *follower) readLog(ctx context.Context, from store.Position) (store.Log, error) {
	if f.shared == nil {
		// A store of our own has no log. It gets ahead of memory only by a commit that seemed to fail.
		return store.Log{}, store.ErrLostTrack
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return f.shared.Since(ctx, from)
}

// resyncFrom loads the store again, unless someone else has moved memory on from the position that the log lacks.
func (f *follower) resyncFrom(ctx context.Context, lost store.Position) (resynced bool, err error) {
	err = f.replica.withLock(ctx, func() error {
		if f.replica.position() != lost {
			return nil
		}
		if err := f.resync(ctx); err != nil {
			return fmt.Errorf("%w: %w", errResync, err)
		}
		resynced = true
		return nil
	})
	return resynced, err
}

// resync keeps the setup and the edges of files and feeds, and replaces all the rest. The caller has the replica's lock.
func (f *follower) resync(ctx context.Context) error {
	// The deadline of the commit that found the gap is too short for this. Only closing the graph cuts it short.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	stopWatching := context.AfterFunc(f.lifetime, cancel)
	defer stopWatching()

	old := f.replica.latest()
	oldRevision := f.replica.position().Revision
	err := f.loadStore(ctx, func(s store.Snapshot) (*transaction, error) {
		draft, err := old.Rebuild(graph.FileMask)
		if err != nil {
			return nil, err
		}
		t := begin(draft)
		t.startEra()
		t.ForgetNotes()
		// The backlog must drop what was erased during the gap. The log of that is gone, but the trail has the erasures too.
		err = s.Changes(store.Place{Revision: oldRevision + 1}, func(c store.Change) error {
			if c.Op == store.OpErase {
				t.cancelled = append(t.cancelled, store.Filter(c.Relationship))
			}
			return nil
		})
		return t, err
	})
	if err != nil {
		return err
	}
	f.replica.noteLostReads(undeclared(f.replica.latest(), old.NoteKeys(store.NoteRead)))
	f.health.resyncs.Add(1)
	f.log.Warn("reloaded the store: its log did not continue from here, so this sidecar fell behind or the store was restored",
		"from_revision", oldRevision, "to_revision", f.replica.position().Revision)
	return nil
}

// loadStore adds the store's contents to the transaction that start returns, which has none of them, and publishes it.
// The caller has the replica's lock, or is Open.
func (f *follower) loadStore(ctx context.Context, start func(store.Snapshot) (*transaction, error)) error {
	var t *transaction
	var position store.Position
	started := time.Now()
	err := f.store.Read(ctx, func(s store.Snapshot) (err error) {
		position = s.Position()
		t, err = start(s)
		if err != nil {
			return err
		}
		if err := s.Notes(t.SetNote); err != nil {
			return err
		}
		if err := s.Edges(t.Store); err != nil {
			return err
		}
		return readHistory(s, t.InMemory, t.putHistory)
	})
	if err != nil {
		return err
	}
	if err := f.replica.publish(t); err != nil {
		return err
	}
	f.replica.advance(position)
	f.health.freshAt(started)
	return nil
}

// readHistory visits the history of some labels.
func readHistory(s store.Snapshot, wanted graph.Reads, visit func(store.Relationship) error) error {
	labels, err := s.Labels()
	if err != nil {
		return err
	}
	for label := range labels {
		if !wanted.Has(label) {
			continue
		}
		err := s.History(store.Filter{Label: label}, store.Relationship{}, func(r store.Record) error { return visit(r.Relationship) })
		if err != nil {
			return err
		}
	}
	return nil
}
