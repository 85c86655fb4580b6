package pip

import (
	"context"
	"errors"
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

// follow applies what other graphs commit to a shared store.
func (g *Graph) follow() {
	failing := false
	for g.pause(min(maxPollInterval, g.health.maxStaleness/4), g.store.Hints()) {
		err := g.catchUp()
		if err != nil && !failing && g.lifetime.Err() == nil {
			g.log.Error("cannot follow the store", "error", err)
		} else if err == nil && failing {
			g.log.Info("following the store again")
		}
		failing = err != nil
		g.pause(minPollInterval, nil)
	}
}

// catchUp reads the log before it takes the writer's lock, so that a commit of
// ours that is waiting for its turn does not make memory look stale.
func (g *Graph) catchUp() error {
	ctx, cancel := context.WithTimeout(g.lifetime, storeTimeout)
	defer cancel()
	from, started := g.progress.Load().Position, time.Now()
	log, err := g.store.Since(ctx, from)
	lost := errors.Is(err, store.ErrLostTrack)
	if err != nil && !lost {
		return err
	}
	if !lost && log.End == from {
		g.health.freshAt(started)
		return nil
	}
	return g.withWriter(g.lifetime, func() error {
		if lost || log.More || g.progress.Load().Position != from {
			return g.replayLog(g.lifetime)
		}
		t := begin(g.view.Load().Draft())
		if err := t.replay(log); err != nil {
			return err
		}
		return g.finish(t, log.End, started)
	})
}

// replayLog brings memory up to date, by whatever means it takes. The caller is the writer.
func (g *Graph) replayLog(ctx context.Context) error {
	return g.replayOnto(ctx, begin(g.view.Load().Draft()))
}

// replayOnto adds all that memory has missed to a transaction, and publishes that.
func (g *Graph) replayOnto(ctx context.Context, t *transaction) error {
	for at := g.progress.Load().Position; ; {
		started := time.Now()
		reading, cancel := context.WithTimeout(ctx, storeTimeout)
		log, err := g.store.Since(reading, at)
		if cancel(); errors.Is(err, store.ErrLostTrack) {
			return g.resync(ctx, &t.View)
		} else if err != nil {
			return err
		}
		if err := t.replay(log); err != nil {
			return err
		}
		if at = log.End; !log.More {
			return g.finish(t, at, started)
		}
	}
}

// resync keeps the setup and the files' edges of base, and replaces all that came from the store.
// The caller is the writer.
func (g *Graph) resync(ctx context.Context, base *graph.View) error {
	// The deadline of the commit that found the gap is too short for this.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	if g.lifetime.Err() == nil { // or this is Close, with history still to write
		defer context.AfterFunc(g.lifetime, cancel)()
	}
	was := g.progress.Load().Revision
	draft, err := base.Rebuild(graph.FileMask)
	if err != nil {
		return err
	}
	draft.Era++
	if err := g.loadStore(ctx, draft); err != nil {
		return err
	}
	g.health.resyncs.Add(1)
	g.log.Warn("reloaded the store: its log did not continue from here, so this sidecar fell behind or the store was restored",
		"from_revision", was, "to_revision", g.progress.Load().Revision)
	return nil
}

// loadStore adds the store's contents to a draft that holds only the files', and publishes it.
func (g *Graph) loadStore(ctx context.Context, draft *graph.Draft) error {
	t, started := begin(draft), time.Now()
	var position store.Position
	err := g.store.Read(ctx, func(s store.Snapshot) error {
		position = s.Position()
		err := s.Relationships(func(e store.Edge) error {
			_, err := t.applyRelationship(e, true)
			return err
		})
		if err != nil {
			return err
		}
		return t.loadHistory(s, nil)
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

// loadHistory loads the labels that the draft's policy reads, but for those that it holds already.
func (t *transaction) loadHistory(s store.Snapshot, held graph.Reads) error {
	labels, err := s.Labels()
	if err != nil {
		return err
	}
	for label := range labels {
		if !t.Setup.Reads.Has(label) || held.Has(label) {
			continue
		}
		err := s.History(store.Filter{Label: label}, store.Edge{}, func(r store.Record) error { return t.applyHistory(r.Edge) })
		if err != nil {
			return err
		}
	}
	return nil
}
