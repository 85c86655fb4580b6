package pip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
)

// The order of the locks. Whoever has one of these may take a later one, and never an earlier one:
//
//  1. feeds.switching, while a reload replaces the feeds
//  2. loader.mu, while the policy changes or the history that it reads is loaded
//  3. committer.turn, from the start of a commit until it is in force
//  4. replica.lock, while the next view is made
//  5. backlog.mu and meter.mu, for a few lines each
//
// To submit a job, or to flush the backlog, is to wait for committer.turn. Reading a view takes no lock.

const (
	defaultMaxStaleness = 5 * time.Second
	// storeTimeout ends a commit that a database never answers, so that the next can try.
	storeTimeout = 10 * time.Second
)

var (
	errClosed = errors.New("the graph is closed")
	errHung   = fmt.Errorf("the store has not finished a commit in %s", storeTimeout)
)

// A Store keeps history and written relationships. It must come from this module: see package disk.
type Store interface {
	Close() error
}

// Options configure a Graph. The zero value is an empty graph that lives in memory.
type Options struct {
	// Files are relationships from [LoadFiles], which must have been given the same model.
	Files *Files
	// Store is closed by the graph, also if Open fails.
	Store Store
	// SyncAlways commits all history before the answer, not only what the policy reads.
	SyncAlways bool
	// Retention, if not zero, prunes older history that the policy does not read.
	Retention time.Duration
	// ChangeRetention, if not zero, prunes older changes from the trail of who wrote what.
	ChangeRetention time.Duration
	// MaxStaleness is how long a graph goes on deciding without news from a store
	// that it shares with others. Zero means five seconds.
	MaxStaleness time.Duration
	// Logger is slog.Default if nil.
	Logger *slog.Logger
}

// A Graph is the relationships and the history that decisions rest on. It is safe for concurrent use.
type Graph struct {
	store      store.Store
	log        *slog.Logger
	syncAlways bool

	replica   *replica   // the graph in memory
	follower  *follower  // brings the store's commits into it
	committer *committer // makes this process's commits
	backlog   *backlog   // history that can wait for the store
	flusher   *flusher   // writes the backlog
	loader    *loader    // changes the policy, and loads the history that it reads
	feeds     *feeds     // the application's databases
	health    *health
	recent    recent

	lifetime context.Context // ends when the graph is closed
	stop     context.CancelFunc
	workers  sync.WaitGroup
	closing  sync.Once
	closeErr error
}

// Open loads the files' relationships and the store's. History follows when
// pdp.New says which the policy reads. The context limits only the loading.
func Open(ctx context.Context, model Model, options Options) (*Graph, error) {
	if options.Store == nil {
		options.Store = memory.New()
	}
	s, ours := options.Store.(store.Store)
	if !ours {
		err := fmt.Errorf("%w: %T is not one of this module's stores", ErrInvalid, options.Store)
		return nil, errors.Join(err, options.Store.Close())
	}
	g := newGraph(s, options)
	if err := g.load(ctx, model, options.Files); err != nil {
		g.stop()
		return nil, errors.Join(err, s.Close())
	}
	g.startWorkers(options.Retention, options.ChangeRetention)
	return g, nil
}

// newGraph connects the parts. Each uses only those that are made before it.
func newGraph(s store.Store, options Options) *Graph {
	log := cmp.Or(options.Logger, slog.Default())
	shared, _ := s.(store.Shared)
	lifetime, stop := context.WithCancel(context.Background())

	g := &Graph{store: s, log: log, syncAlways: options.SyncAlways, lifetime: lifetime, stop: stop}
	g.health = &health{log: log, shared: shared != nil, maxStaleness: cmp.Or(options.MaxStaleness, defaultMaxStaleness), opened: time.Now()}
	g.backlog = newBacklog()
	g.replica = newReplica(lifetime, log, g.backlog)
	g.feeds = newFeeds(lifetime, log, g.replica)
	g.follower = &follower{lifetime: lifetime, log: log, store: s, shared: shared, health: g.health, replica: g.replica}
	g.committer = &committer{
		lifetime: lifetime, store: s, health: g.health, replica: g.replica, follower: g.follower,
		turn: make(chan struct{}, 1), lightJobs: make(chan *job, maxGroup), heavyJobs: make(chan *job, maxGroup),
	}
	g.flusher = &flusher{
		lifetime: lifetime, shared: shared, health: g.health,
		backlog: g.backlog, replica: g.replica, follower: g.follower, committer: g.committer,
	}
	g.loader = &loader{
		lifetime: lifetime, log: log, store: s, health: g.health,
		backlog: g.backlog, replica: g.replica, follower: g.follower, committer: g.committer, flusher: g.flusher,
	}
	return g
}

func (g *Graph) load(ctx context.Context, model Model, files *Files) error {
	checked, err := model.Compile()
	if err != nil {
		return err
	}
	g.replica.db, err = newDB()
	if err != nil {
		return err
	}
	draft := graph.NewDraft(&graph.Setup{Model: checked}).Fork()
	if files != nil {
		if !files.view.Setup.Model.Equal(checked) {
			return errOtherModel
		}
		draft = files.view.Adopt()
	}
	return g.follower.loadStore(ctx, func(store.Snapshot) (*transaction, error) { return begin(draft), nil })
}

func (g *Graph) startWorkers(retention, changeRetention time.Duration) {
	g.workers.Go(g.committer.run)
	g.workers.Go(g.flusher.run)
	g.workers.Go(g.loader.run)
	g.workers.Go(g.replica.rebuildWhenWasteful)
	g.workers.Go(g.sweepExpired)
	if g.health.shared {
		g.workers.Go(g.follower.run)
	}
	if changeRetention > 0 {
		g.workers.Go(func() { g.prunePeriodically(changeRetention, g.enforceChangeRetention) })
	}
	if retention > 0 {
		g.workers.Go(func() { g.prunePeriodically(retention, g.enforceRetention) })
	}
}

// trustedView returns the latest view, or why no decision may rest on it.
func (g *Graph) trustedView() (*graph.View, error) {
	if err := g.health.trusted(); err != nil {
		return nil, err
	}
	view, err := g.feeds.trustedView()
	if err != nil {
		return nil, err
	}
	if err := view.Usable(); err != nil {
		return nil, err
	}
	return view, nil
}

// Ready returns nil if the graph is up to date and its store takes writes, or else the reason.
func (g *Graph) Ready() error {
	if err := g.health.writable(); err != nil {
		return err
	}
	_, err := g.trustedView()
	if err == nil {
		return nil
	}
	if errors.Is(err, source.ErrSwitching) {
		// Decisions only wait meanwhile. If this counted, a whole fleet would drop out at each reload.
		return nil
	}
	if cause := g.health.followFailure.Load(); cause != nil {
		return fmt.Errorf("%w: %w", err, *cause)
	}
	return err
}

// Close writes the history that is still queued, and closes the store.
// Its error says how much was lost, if any. It gives up on a disk that hangs.
func (g *Graph) Close() error {
	g.closing.Do(func() { g.closeErr = g.close() })
	return g.closeErr
}

func (g *Graph) close() error {
	g.health.closed.Store(true)
	g.backlog.shut()

	// The work has a goroutine of its own, which is left behind if the disk hangs.
	var flushErr, closeErr error
	done := make(chan struct{})
	go func() {
		defer close(done)
		flushErr = g.flusher.flush(context.Background())
		g.stop()
		g.workers.Wait()
		g.health.startWriting() // closing a store writes too
		closeErr = g.store.Close()
	}()
	if !g.health.waitUnlessHung(done) {
		g.stop()
		return errors.Join(g.backlog.lost(errHung), errHung)
	}
	return errors.Join(g.backlog.lost(flushErr), closeErr)
}

// pause waits for d or a signal, and reports whether the graph is still open.
func pause(lifetime context.Context, d time.Duration, signal <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-signal:
	case <-lifetime.Done():
	}
	return lifetime.Err() == nil
}

// wake ends a pause on a channel with room for one signal. It never waits.
func wake(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
