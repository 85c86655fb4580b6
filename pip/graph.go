package pip

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-memdb"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/memory"
)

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

// A Graph is safe for concurrent use.
type Graph struct {
	options Options
	store   store.Store
	shared  store.Shared // the store, if other processes write to it too
	log     *slog.Logger

	// writer is the lock on memory: a channel, so that waiting is fair and can end.
	// Nobody waits for the store under it, except to load the store whole.
	writer       chan struct{}
	db           *memdb.MemDB
	view         atomic.Pointer[graph.View]
	progress     atomic.Pointer[progress]
	erasedInLoad *selection    // while history is being loaded
	wasteful     chan struct{} // signalled when memory is due for a rebuild
	erasing      map[*erasure]bool

	committer            chan struct{} // the lock on making a commit
	lightJobs, heavyJobs chan *job

	feeds atomic.Pointer[feedSet]

	reconfiguring sync.Mutex
	forgotten     atomic.Pointer[graph.Reads] // labels that the store has ceased to know as read, if only for a moment
	backlog       backlog
	recent        recent
	health        health

	lifetime context.Context
	stop     context.CancelFunc
	workers  sync.WaitGroup
	closing  sync.Once
	closeErr error
}

// Open loads the files' relationships and the store's. History follows when
// pdp.New says which the policy reads.
func Open(ctx context.Context, model Model, options Options) (*Graph, error) {
	g := &Graph{
		options: options, log: cmp.Or(options.Logger, slog.Default()),
		writer: make(chan struct{}, 1), committer: make(chan struct{}, 1), erasing: map[*erasure]bool{}, wasteful: make(chan struct{}, 1),
		lightJobs: make(chan *job, maxGroup), heavyJobs: make(chan *job, maxGroup),
	}
	var ours bool
	if options.Store == nil {
		g.store = memory.New()
	} else if g.store, ours = options.Store.(store.Store); !ours {
		return nil, errors.Join(fmt.Errorf("%w: %T is not one of this module's stores", ErrInvalid, options.Store), options.Store.Close())
	}
	g.shared, _ = g.store.(store.Shared)
	g.health.start(g.shared != nil, cmp.Or(options.MaxStaleness, defaultMaxStaleness))
	g.backlog.start()
	if err := g.load(ctx, model, options.Files); err != nil {
		return nil, errors.Join(err, g.store.Close())
	}
	g.options.Files = nil // their rows can go as writes replace them

	g.lifetime, g.stop = context.WithCancel(context.Background())
	g.workers.Go(g.commitJobs)
	g.workers.Go(g.writeBacklog)
	g.workers.Go(g.keepReads)
	g.workers.Go(g.rebuildWhenWasteful)
	g.workers.Go(g.sweepExpired)
	if g.shared != nil {
		g.workers.Go(g.followLog)
	}
	if options.ChangeRetention > 0 {
		g.workers.Go(g.enforceChangeRetention)
	}
	if options.Retention > 0 {
		g.workers.Go(g.enforceRetention)
	}
	return g, nil
}

func (g *Graph) load(ctx context.Context, model Model, files *Files) error {
	checked, err := model.Compile()
	if err != nil {
		return err
	}
	if g.db, err = newDB(); err != nil {
		return err
	}
	draft := graph.NewDraft(&graph.Setup{Model: checked}).Fork()
	if files != nil {
		if !files.view.Setup.Model.Equal(checked) {
			return fmt.Errorf("%w: the files were loaded for another model", ErrInvalid)
		}
		draft = files.view.Adopt()
	}
	return g.loadStore(ctx, func(store.Snapshot) (*transaction, error) { return begin(draft), nil })
}

// Close writes the history that is still queued, and closes the store.
// Its error says how much was lost, if any. It gives up on a disk that hangs.
func (g *Graph) Close() error {
	g.closing.Do(func() {
		g.health.closed.Store(true)
		g.backlog.close()
		var flushErr, closeErr error
		closed := make(chan struct{})
		go func() {
			defer close(closed)
			flushErr = g.flush(context.Background())
			g.stop()
			g.workers.Wait()
			g.health.committing.Store(new(time.Now())) // closing writes too
			closeErr = g.store.Close()
		}()
		lost := errHung
		if g.outwait(closed) {
			lost, g.closeErr = flushErr, closeErr
		} else {
			g.stop()
			g.closeErr = errHung
		}
		if left := g.backlog.state().length; left > 0 {
			g.closeErr = errors.Join(fmt.Errorf("%d history edges that the policy does not read were not written: %w", left, lost), g.closeErr)
		}
	})
	return g.closeErr
}

// withWriter calls do as the only writer.
func (g *Graph) withWriter(ctx context.Context, do func() error) error {
	select {
	case g.writer <- struct{}{}:
		defer func() { <-g.writer }()
		return do()
	case <-ctx.Done():
		return ctx.Err()
	case <-g.lifetime.Done():
		return errClosed
	}
}

// pause waits for d or a signal, and reports whether the graph is still open.
func (g *Graph) pause(d time.Duration, signal <-chan struct{}) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-signal:
	case <-g.lifetime.Done():
	}
	return g.lifetime.Err() == nil
}
