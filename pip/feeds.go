package pip

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
)

var errRetired = errors.New("a reload has replaced this source")

// A feedSet is the feeds of one configuration. It never changes. A nil set has none.
type feedSet struct {
	intakes []*intake
	live    bool
	broken  error
	// switched is not nil in the set that stands in while one configuration gives way to the next.
	switched chan struct{}
}

// An intake is the source.Sink of one feed. Nothing that it does waits for the store.
type intake struct {
	source.Feed
	g       *Graph
	holders []string
	numbers []graph.Holder // of the holders, from the first Replace on
	meter   meter
	retired bool // guarded by the writer's lock
}

func (in *intake) Replace(ctx context.Context, reading source.Reading) error {
	r := revise(in.g.view.Load(), graph.TableHolder, func(name string) bool { return slices.Contains(in.holders, name) }, reading)
	return in.change(ctx, func(d *graph.Draft, c *counts) (err error) {
		if err = r.counted(c).apply(d); err == nil {
			in.numbers, err = numberHolders(d, graph.TableHolder, in.holders)
		}
		return err
	})
}

func (in *intake) Change(ctx context.Context, changes iter.Seq[source.Holding]) error {
	return in.change(ctx, func(d *graph.Draft, c *counts) error { return setHoldings(d, in.numbers, c.of(changes)) })
}

func (in *intake) change(ctx context.Context, do func(*graph.Draft, *counts) error) error {
	var c counts
	err := in.g.alter(ctx, func(t *transaction) error {
		if in.retired {
			return errRetired
		}
		return do(t.Draft, &c)
	})
	if err == nil {
		in.count(c)
	}
	return err
}

// Follow gives a new graph its feeds. It decides nothing until each is trusted.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) Follow(feeds []source.Feed) {
	set, added := g.newFeedSet(nil, feeds)
	g.feeds.Store(set)
	for _, in := range added {
		in.Attach(in, time.Time{})
	}
}

// Refollow calls reload, which puts a new model in force, and if that succeeds changes over to the feeds
// that go with it. No decision sees the new model with the old feeds' edges, or a copy older than theirs:
// from before reload until the new feeds have caught up or ctx ends, decisions wait. The caller closes
// the feeds that are no longer used. Calls must not overlap.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) Refollow(ctx context.Context, feeds []source.Feed, reload func() error) error {
	old := g.feeds.Load()
	next, added := g.newFeedSet(old.all(), feeds)
	if len(added) == 0 && len(feeds) == len(old.all()) {
		return reload()
	}
	gate, final := &feedSet{live: true, switched: make(chan struct{})}, old
	g.feeds.Store(gate)
	defer func() {
		g.feeds.Store(final)
		close(gate.switched)
	}()
	if err := reload(); err != nil {
		return err
	}
	final, next.broken = next, g.retire(old.all(), next.intakes)
	since := time.Now()
	for _, in := range added {
		in.Attach(in, since)
	}
	for _, in := range added {
		_ = in.Await(ctx, since) // if it fails, the feed is not trusted
	}
	return nil
}

func (s *feedSet) all() []*intake {
	if s == nil {
		return nil
	}
	return s.intakes
}

func (g *Graph) newFeedSet(old []*intake, feeds []source.Feed) (set *feedSet, added []*intake) {
	if len(feeds) == 0 && len(old) == 0 {
		return nil, nil
	}
	set = &feedSet{}
	for _, feed := range feeds {
		in := &intake{Feed: feed, g: g, holders: feed.Holders()}
		if at := slices.IndexFunc(old, func(in *intake) bool { return in.Feed == feed }); at >= 0 {
			in = old[at]
		} else {
			added = append(added, in)
		}
		set.intakes, set.live = append(set.intakes, in), set.live || feed.Live()
	}
	return set, added
}

// retire stops the feeds that are not among the next, and drops the tables that none of those will replace.
func (g *Graph) retire(old, next []*intake) error {
	return g.alter(g.lifetime, func(t *transaction) error {
		for _, in := range old {
			in.retired = !slices.Contains(next, in)
		}
		unnamed := func(name string) bool {
			return !slices.ContainsFunc(next, func(in *intake) bool { return slices.Contains(in.holders, name) })
		}
		return revise(g.view.Load(), graph.TableHolder, unnamed, fileReading{&graph.NewDraft(nil).View}).apply(t.Draft)
	})
}

func (s *feedSet) trusted() error {
	switch {
	case s == nil:
		return nil
	case s.switched != nil:
		return source.ErrSwitching
	}
	for _, in := range s.intakes {
		if err := in.Trusted(); err != nil {
			return err
		}
	}
	return s.broken
}

// fedView returns the current view, unless it lacks what a feed should have put there.
// The view is read after the feeds were found good, and before any others took their place.
func (g *Graph) fedView() (*graph.View, error) {
	for {
		set := g.feeds.Load()
		err := set.trusted()
		switch view := g.view.Load(); {
		case g.feeds.Load() != set:
		case err != nil:
			return nil, err
		default:
			return view, nil
		}
	}
}

func (s internals) Live() bool {
	set := s.g.feeds.Load()
	return set != nil && set.live
}

func (s internals) CatchUp(ctx context.Context, all bool) error {
	set := s.g.feeds.Load()
	if set == nil {
		return nil
	}
	for since := source.Arrival(ctx); ; {
		err := set.catchUp(ctx, since, all)
		latest := s.g.feeds.Load()
		if latest == set || latest == nil {
			return err
		}
		if set = latest; ctx.Err() != nil {
			return ctx.Err()
		}
	}
}

func (s *feedSet) catchUp(ctx context.Context, since time.Time, all bool) error {
	if s.switched != nil {
		select {
		case <-s.switched:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("a reload is replacing the sources: %w: %w", source.ErrSwitching, ctx.Err())
		}
	}
	for _, in := range s.intakes {
		err := in.Trusted()
		if errors.Is(err, source.ErrSwitching) {
			err = in.Await(ctx, time.Now()) // the outdated copy may be later than since
		}
		// Any other feed that is not trusted may take long to recover, and the answer is known.
		if err != nil {
			return err
		}
	}
	if s.broken != nil {
		return s.broken
	}
	for _, in := range s.intakes {
		if all || in.Live() {
			if err := in.Await(ctx, since); err != nil {
				return err
			}
		}
	}
	return nil
}
