package relay

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

const (
	// maxReceivers is for one source. Each costs two goroutines, and a write for every change.
	maxReceivers = 1000
	// entryBytes is about what an entry costs beside its frames.
	entryBytes = 64
)

var (
	errSlow     = fmt.Errorf("it is more than %d MiB of changes behind", maxBacklogBytes>>20)
	errReplaced = errors.New("the relay has replaced its copy")
	errClosed   = errors.New("it is closed")
	errFull     = fmt.Errorf("the source has %d receivers, which is the limit", maxReceivers)
)

// An Origin is a source that reads a database.
type Origin interface {
	source.Feed
	Prepared(ctx context.Context) error
	Stats() sqlsource.Stats
	Status() *freshness.Status
	Troubled() <-chan struct{}
	Close()
}

// A Hub is its origin, and also passes the origin's edges on to receivers. It keeps no copy for them, since the graph is one.
type Hub struct {
	Origin
	name  string
	graph source.Follower
	log   *slog.Logger

	lifetime context.Context
	stop     context.CancelCauseFunc
	seats    chan struct{} // has a value for each receiver
	dropped  atomic.Uint64

	// mu is held while a change is put in force and queued, so a new receiver finds it in its copy or in its queue, and never in both.
	mu      sync.Mutex
	misfits misfits
	queues  map[*queue]bool
	last    *entry
	// queued is the start of last. The entries before that never change, and may be read without mu.
	queued atomic.Int64
}

// An entry is one change, in a list that all queues share. It is empty until it has a next.
type entry struct {
	start  int64 // the size of all earlier entries
	frames []byte
	next   *entry
}

// A queue is one receiver's place in the list of entries.
type queue struct {
	unsent *entry       // only the receiver's goroutine uses this
	sent   atomic.Int64 // the start of unsent
	grown  chan struct{}
	drop   context.CancelCauseFunc
}

// NewHub returns the feed that the graph must follow in place of origin.
func NewHub(name string, origin Origin, graph source.Follower, log *slog.Logger) *Hub {
	h := &Hub{
		Origin: origin, name: name, graph: graph, log: log.With("source", name),
		seats: make(chan struct{}, maxReceivers), queues: map[*queue]bool{}, last: &entry{},
	}
	h.lifetime, h.stop = context.WithCancelCause(context.Background())
	return h
}

// Attach implements source.Feed.
func (h *Hub) Attach(sink source.Sink, since time.Time) {
	h.Origin.Attach(&tap{hub: h, sink: sink}, since)
}

// Close cuts the receivers off, and closes the origin.
func (h *Hub) Close() {
	h.stop(errClosed)
	h.Origin.Close()
}

// Receivers counts those that are connected, and those that were ever dropped for being slow.
func (h *Hub) Receivers() (connected int, dropped uint64) { return len(h.seats), h.dropped.Load() }

// A tap is the origin's sink. It never waits for a receiver.
type tap struct {
	hub  *Hub
	sink source.Sink
	// noted are the misfits that no Replace or Change has put in force yet.
	noted []misfitChange
}

// NoteMisfit implements source.MisfitSink.
func (t *tap) NoteMisfit(h source.Holding) { t.noted = append(t.noted, misfitChangeOf(h)) }

// Replace comes at the start, and after a failure. Receivers then connect again, for a copy of their own.
func (t *tap) Replace(ctx context.Context, reading source.Reading) error {
	h := t.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := t.sink.Replace(ctx, reading); err != nil {
		return err
	}
	h.misfits.apply(t.noted)
	t.noted = nil
	for q := range h.queues {
		q.drop(errReplaced)
	}
	return nil
}

func (t *tap) Change(ctx context.Context, changes iter.Seq[source.Holding]) error {
	h := t.hub
	h.mu.Lock()
	defer h.mu.Unlock()
	var p packer
	// A change that outgrows the backlog is not packed further. It drops every receiver, so none sees the part.
	wanted := func() bool { return len(h.queues) > 0 && len(p.frames) <= maxBacklogBytes }
	err := t.sink.Change(ctx, func(yield func(source.Holding) bool) {
		for holding := range changes {
			if wanted() {
				p.add(holding)
			}
			if !yield(holding) {
				return
			}
		}
	})
	if err != nil {
		return err
	}
	for _, misfit := range t.noted {
		if wanted() {
			p.addRecord(misfit.record)
		}
	}
	h.misfits.apply(t.noted)
	t.noted = nil
	if len(h.queues) > 0 {
		h.enqueue(p.end())
	}
	return nil
}

// enqueue drops the receivers that the change would leave too far behind. The caller has mu.
func (h *Hub) enqueue(frames []byte) {
	next := &entry{start: h.last.start + entryBytes + int64(len(frames))}
	for q := range h.queues {
		if next.start-q.sent.Load() > maxBacklogBytes {
			q.drop(errSlow)
			delete(h.queues, q)
		}
	}
	h.last.frames, h.last.next = frames, next
	h.last = next
	h.queued.Store(next.start)
	for q := range h.queues {
		signal(q.grown)
	}
}

// A snapshot is all of the origin's edges at one moment. It never changes.
type snapshot struct {
	fitting iter.Seq[source.Holding]
	misfits []string
}

// join returns the edges as they are now, and starts q at the first change after that.
func (h *Hub) join(q *queue) (snapshot, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	fitting, err := h.graph.HeldBy(h)
	if err != nil {
		return snapshot{}, err
	}
	q.unsent = h.last
	q.sent.Store(h.last.start)
	h.queues[q] = true
	return snapshot{fitting, h.misfits.records()}, nil
}

func (h *Hub) leave(q *queue) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.queues, q)
}

func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}
