package pip

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	// flushInterval leaves most of the promised second for the commit itself.
	flushInterval = 200 * time.Millisecond
	// maxFlush bounds how long a decision that needs the disk waits behind the backlog.
	maxFlush = 2048
	// maxBacklog is what a slow store still commits within the second.
	maxBacklog = 8 * maxFlush
)

// The backlog holds history that the policy does not read, on its way to the store.
type backlog struct {
	mu      sync.Mutex
	records []store.Record
	written uint64 // how many records have ever left
	era     uint64 // only edges decided in this era may join
	isShut  bool
	room    chan struct{} // closed when waiting callers should look again
	filling chan struct{} // signalled when there is a whole flush to do
}

func (b *backlog) start() {
	b.room, b.filling = make(chan struct{}), make(chan struct{}, 1)
}

func (b *backlog) add(ctx context.Context, era uint64, e store.Edge) (bool, error) {
	for {
		b.mu.Lock()
		refused, room, count := b.isShut || era != b.era, b.room, len(b.records)
		if !refused && count < maxBacklog {
			b.records = append(b.records, store.Record{Edge: e, At: time.Now()})
		}
		b.mu.Unlock()
		if refused {
			return false, nil
		}
		if count == maxFlush {
			select {
			case b.filling <- struct{}{}:
			default:
			}
		}
		if count < maxBacklog {
			return true, nil
		}
		select {
		case <-room:
		case <-ctx.Done():
			return false, errors.Join(errors.New("history is queuing faster than the store takes it"), ctx.Err())
		}
	}
}

// change wakes the waiting callers after it has called do under the lock.
func (b *backlog) change(do func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	do()
	close(b.room)
	b.room = make(chan struct{})
}

// enter blanks the records that an erasure covers. They were decided before it was
// known here, so in the serial order they precede it. The caller is the writer.
func (b *backlog) enter(era uint64, erased *erasures) {
	b.change(func() {
		b.era = era
		for i := 0; i < len(b.records) && !erased.empty(); i++ {
			if erased.cover(b.records[i].Edge) {
				b.records[i] = store.Record{}
			}
		}
	})
}

func (b *backlog) shut()   { b.change(func() { b.isShut = true }) }
func (b *backlog) reopen() { b.change(func() { b.isShut = false }) }

func (b *backlog) drop(count int) {
	b.change(func() {
		b.written += uint64(count)
		if b.records = b.records[count:]; len(b.records) == 0 {
			b.records = nil
		}
	})
}

// peek returns the records, which stay in place until they are durable.
func (b *backlog) peek() (records []store.Record, written uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.records, b.written
}

func (b *backlog) len() int {
	records, _ := b.peek()
	return len(records)
}

// writeBacklog also tries a failed store again and again, so that service resumes by itself.
func (g *Graph) writeBacklog() {
	for g.pause(flushInterval, g.backlog.filling) {
		ctx := g.lifetime
		// noteCommit has logged any failure, and the records stay queued.
		if g.flush(ctx) == nil && g.health.failure.Load() != nil {
			_ = g.withWriter(ctx, func() error { return g.flushOnce(ctx) })
		}
	}
}

// flush returns once all that is in the backlog now is durable. Other writers get turns meanwhile.
func (g *Graph) flush(ctx context.Context) error {
	records, written := g.backlog.peek()
	for goal := written + uint64(len(records)); written < goal; _, written = g.backlog.peek() {
		if err := g.withWriter(ctx, func() error { return g.flushOnce(ctx) }); err != nil {
			return err
		}
	}
	return nil
}

// flushOnce makes one commit. The caller is the writer.
func (g *Graph) flushOnce(ctx context.Context) error {
	var records []store.Record
	_, err := g.transact(ctx, func(t *transaction) error {
		// Only here: catching up for this commit may have blanked some.
		records, _ = g.backlog.peek()
		records = records[:min(len(records), maxFlush)]
		t.records = slices.DeleteFunc(slices.Clone(records), func(r store.Record) bool { return r.Label == "" || t.erasures.cover(r.Edge) })
		t.testsDisk = g.health.failure.Load() != nil
		return nil
	})
	if err == nil {
		g.backlog.drop(len(records))
	}
	return err
}

// drainBacklog empties a backlog that is shut. The caller is the writer.
func (g *Graph) drainBacklog(ctx context.Context) error {
	for g.backlog.len() > 0 {
		if err := g.flushOnce(ctx); err != nil {
			return err
		}
	}
	return nil
}

// betweenEras calls do as the writer, with all history so far in the store and no
// more on its way. Decisions that would add some wait, and are then made again.
func (g *Graph) betweenEras(ctx context.Context, do func() error) error {
	if err := g.flush(ctx); err != nil {
		return err
	}
	return g.withWriter(ctx, func() error {
		g.backlog.shut()
		defer g.backlog.reopen()
		if err := g.drainBacklog(ctx); err != nil {
			return err
		}
		return do()
	})
}
