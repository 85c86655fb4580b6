package pip

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
)

// feeds are the sources that keep themselves up to date, such as an application's databases.
//
// A feed is trusted while its edges in memory are recent enough for a decision. While any feed is not, nothing is decided,
// since a ban that is missing would read as no ban. A decision that needs more than that waits in catchUp.
type feeds struct {
	lifetime context.Context
	log      *slog.Logger
	replica  *replica

	switching sync.Mutex // guards the replacing of current. Anyone may load it.
	current   atomic.Pointer[feedSet]
}

// A feedSet is the feeds of one configuration, or else a gate. It never changes once it is current.
type feedSet struct {
	intakes []*intake
	broken  error // why the edges of the set before it could not be dropped

	// A gate stands between two sets during a reload, and makes decisions wait. Only a gate has this channel.
	opened chan struct{}
}

func (s *feedSet) isGate() bool { return s.opened != nil }

// isLive reports whether a denial has to wait for catchUp. That can change, since a relayed feed is as live as its relay's.
func (s *feedSet) isLive() bool { return s.isGate() || slices.ContainsFunc(s.intakes, (*intake).Live) }

func newFeeds(lifetime context.Context, log *slog.Logger, r *replica) *feeds {
	f := &feeds{lifetime: lifetime, log: log, replica: r}
	f.current.Store(&feedSet{})
	return f
}

// newSet makes a set of the wanted feeds. Those that are in the old set keep their intakes, and the others' are added.
func (f *feeds) newSet(old *feedSet, wanted []source.Feed) (set *feedSet, added []*intake) {
	set = &feedSet{}
	for _, feed := range wanted {
		if at := slices.IndexFunc(old.intakes, func(in *intake) bool { return in.Feed == feed }); at >= 0 {
			set.intakes = append(set.intakes, old.intakes[at])
			continue
		}
		in := newIntake(f, feed)
		set.intakes = append(set.intakes, in)
		added = append(added, in)
	}
	return set, added
}

// follow gives a new graph its feeds.
func (f *feeds) follow(wanted []source.Feed) {
	f.switching.Lock()
	defer f.switching.Unlock()
	set, added := f.newSet(&feedSet{}, wanted)
	f.current.Store(set)
	for _, in := range added {
		in.Attach(in, time.Time{})
	}
}

// refollow calls reload and, if that succeeds, changes over to the wanted feeds.
// A gate is current meanwhile, so that no decision sees the new model with the old feeds' edges.
func (f *feeds) refollow(ctx context.Context, wanted []source.Feed, reload func() error) error {
	f.switching.Lock()
	defer f.switching.Unlock()
	old := f.current.Load()
	next, added := f.newSet(old, wanted)
	if len(added) == 0 && len(next.intakes) == len(old.intakes) {
		return reload() // the feeds are the same
	}

	gate := &feedSet{opened: make(chan struct{})}
	f.current.Store(gate)
	afterGate := old
	defer func() {
		f.current.Store(afterGate)
		close(gate.opened)
	}()
	if err := reload(); err != nil {
		return err
	}
	afterGate = next
	next.broken = f.retire(old, next)

	// A new feed may have taken its copy while the old one still ran. It must pass this moment, or a revoked edge could come back.
	retiredAt := time.Now()
	for _, in := range added {
		in.Attach(in, retiredAt)
	}
	for _, in := range added {
		_ = in.Await(ctx, retiredAt) // if this fails, the feed is not trusted
	}
	return nil
}

// retire stops the old feeds that are not among the next, and drops the tables that none of the next will replace.
func (f *feeds) retire(old, next *feedSet) error {
	isUnwanted := func(table string) bool {
		return !slices.ContainsFunc(next.intakes, func(in *intake) bool { return in.has(table) })
	}
	return f.replica.alter(f.lifetime, func(t *transaction) error {
		for _, in := range old.intakes {
			in.retired = !slices.Contains(next.intakes, in)
		}
		nothing := fileReading{&graph.NewDraft(nil).View}
		return diffHolders(f.replica.latest(), graph.TableHolder, isUnwanted, nothing).apply(t.Draft)
	})
}

// trusted reports why the feeds' edges are no basis for a decision.
func (s *feedSet) trusted() error {
	if s.isGate() {
		return source.ErrSwitching
	}
	for _, in := range s.intakes {
		if err := in.Trusted(); err != nil {
			return err
		}
	}
	return s.broken
}

// trustedView returns the latest view, unless it lacks what a feed should have put there.
func (f *feeds) trustedView() (*graph.View, error) {
	for {
		// The view is loaded after the feeds are asked, so it has all that they vouch for.
		set := f.current.Load()
		err := set.trusted()
		view := f.replica.latest()
		if f.current.Load() != set {
			continue // a reload came in between, so the view may not be that set's
		}
		if err != nil {
			return nil, err
		}
		return view, nil
	}
}

// heldBy returns a feed's copies in the latest view.
func (f *feeds) heldBy(feed source.Feed) (iter.Seq[source.Holding], error) {
	set := f.current.Load()
	view := f.replica.latest()
	// During a reload, the new model may have taken edges from the view.
	if set.isGate() || f.current.Load() != set {
		return nil, source.ErrSwitching
	}
	if !slices.ContainsFunc(set.intakes, func(in *intake) bool { return in.Feed == feed }) {
		return nil, errRetired
	}
	return holdingsIn(view, feed.Holders()), nil
}

// catchUp returns once memory has all that the live feeds, or all feeds, had committed when the request in ctx arrived.
func (f *feeds) catchUp(ctx context.Context, all bool) error {
	set := f.current.Load()
	if len(set.intakes) == 0 && !set.isGate() {
		return set.broken
	}
	arrival := source.Arrival(ctx)
	for {
		err := set.catchUp(ctx, arrival, all)
		latest := f.current.Load()
		if latest == set {
			return err
		}
		// A reload has replaced the set, so its answer no longer counts.
		if err := ctx.Err(); err != nil {
			return err
		}
		set = latest
	}
}

func (s *feedSet) catchUp(ctx context.Context, arrival time.Time, all bool) error {
	if s.isGate() {
		select {
		case <-s.opened:
			return nil
		case <-ctx.Done():
			return fmt.Errorf("a reload is replacing the sources: %w: %w", source.ErrSwitching, ctx.Err())
		}
	}
	if err := s.awaitTrust(ctx); err != nil {
		return err
	}
	for _, in := range s.intakes {
		if !all && !in.Live() {
			continue
		}
		if err := in.Await(ctx, arrival); err != nil {
			return err
		}
	}
	return nil
}

// awaitTrust waits for feeds that are taking a fresh copy. Any other feed that is
// not trusted may take long to recover, so that is an error at once.
func (s *feedSet) awaitTrust(ctx context.Context) error {
	for _, in := range s.intakes {
		err := in.Trusted()
		if errors.Is(err, source.ErrSwitching) {
			// Not the request's arrival: the outdated copy may be later than that, and would end the wait.
			err = in.Await(ctx, time.Now())
		}
		if err != nil {
			return err
		}
	}
	return s.broken
}
