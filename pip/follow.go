package pip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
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

// followLog applies what other graphs commit to a shared store.
func (g *Graph) followLog() {
	var failure error
	for g.pause(min(maxPollInterval, g.health.maxStaleness/4), g.shared.Hints()) {
		started := time.Now()
		err := g.catchUp(g.lifetime)
		if err != nil && g.lifetime.Err() == nil && (failure == nil || errors.Is(err, errReloading) && !errors.Is(failure, errReloading)) {
			g.log.Error("cannot follow the store", "error", err)
		} else if err == nil && failure != nil {
			g.log.Info("following the store again")
		}
		rest := minPollInterval
		if failure = err; errors.Is(err, errReloading) {
			rest += min(time.Since(started), storeTimeout) // a damaged store must not keep a core busy
		}
		g.health.lagging.Store(&err)
		g.pause(rest, nil)
	}
}

var errReloading = errors.New("loading the store again")

// catchUp brings memory up to date, by whatever means it takes. It holds no lock while it reads the log.
func (g *Graph) catchUp(ctx context.Context) error {
	for {
		from, started := g.progress.Load().Position, time.Now()
		log, err := g.since(ctx, from)
		reached := false
		if errors.Is(err, store.ErrLostTrack) {
			err = g.withWriter(ctx, func() error {
				if reached = g.progress.Load().Position == from; !reached {
					return nil // someone else has moved on meanwhile
				} else if err := g.resync(ctx); err != nil {
					return fmt.Errorf("%w: %w", errReloading, err)
				}
				return nil
			})
		} else if reached = len(log.Entries) == 0; err == nil && !reached {
			err = g.withWriter(ctx, func() (err error) {
				reached, err = g.follow(from, log.Entries)
				return err
			})
		}
		if err != nil {
			return err
		} else if reached && !log.More {
			g.health.freshAt(started)
			return nil
		}
	}
}

func (g *Graph) since(ctx context.Context, at store.Position) (store.Log, error) {
	if g.shared == nil {
		return store.Log{}, store.ErrLostTrack // it is asked only after a commit that was in doubt
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return g.shared.Since(ctx, at)
}

// follow applies those of the entries after from that memory lacks, and reports whether it now has them all.
// The follower and the committer both learn of commits, in either order. The caller is the writer.
func (g *Graph) follow(from store.Position, entries []store.Entry) (reached bool, err error) {
	at, end := g.progress.Load().Position, entries[len(entries)-1].Position
	known := slices.IndexFunc(entries, func(e store.Entry) bool { return e.Position == at })
	if at == end || at != from && known < 0 {
		return at == end || at.Revision > end.Revision, nil
	}
	return true, g.finish(begin(g.view.Load().Draft()), entries[known+1:], end)
}

// resync keeps the setup and the edges that are not the store's, and replaces all the rest. The caller is the writer.
func (g *Graph) resync(ctx context.Context) error {
	// The deadline of the commit that found the gap is too short for this.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	defer context.AfterFunc(g.lifetime, cancel)()
	was, declared := g.progress.Load().Revision, g.view.Load().NoteKeys(store.NoteRead)
	err := g.loadStore(ctx, func(s store.Snapshot) (*transaction, error) {
		draft, err := g.view.Load().Rebuild(graph.FileMask)
		if err != nil {
			return nil, err
		}
		t := begin(draft)
		t.Era++
		t.ForgetNotes()
		// The log that would have told the queue of erasures is gone, but the trail has them too.
		return t, s.Changes(store.Place{Revision: was + 1}, func(c store.Change) error {
			if c.Op == store.OpErase {
				t.erasures = append(t.erasures, store.Filter(c.Relationship))
			}
			return nil
		})
	})
	if err != nil {
		return err
	}
	g.noteForgotten(undeclared(g.view.Load(), declared))
	g.health.resyncs.Add(1)
	g.log.Warn("reloaded the store: its log did not continue from here, so this sidecar fell behind or the store was restored",
		"from_revision", was, "to_revision", g.progress.Load().Revision)
	return nil
}

// loadStore adds the store's contents to the transaction that start returns, which has none of them, and publishes it.
func (g *Graph) loadStore(ctx context.Context, start func(store.Snapshot) (*transaction, error)) error {
	var t *transaction
	var position store.Position
	started := time.Now()
	err := g.store.Read(ctx, func(s store.Snapshot) (err error) {
		if t, err = start(s); err != nil {
			return err
		}
		position = s.Position()
		if err := cmp.Or(s.Notes(t.SetNote), s.Relationships(t.Store)); err != nil {
			return err
		}
		return readHistory(s, t.InMemory, func(e store.Relationship) error { return t.applyHistory(e, graph.Stored) })
	})
	if err != nil {
		return err
	}
	if err := g.publish(t); err != nil {
		return err
	}
	g.advance(position)
	g.health.freshAt(started)
	return nil
}

func readHistory(s store.Snapshot, wanted graph.Reads, visit func(store.Relationship) error) error {
	labels, err := s.Labels()
	for label := range labels {
		if err == nil && wanted.Has(label) {
			err = s.History(store.Filter{Label: label}, store.Relationship{}, func(r store.Record) error { return visit(r.Relationship) })
		}
	}
	return err
}
