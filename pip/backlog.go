package pip

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/store"
)

const (
	// maxFlush bounds how long a decision that needs the disk waits behind the backlog.
	maxFlush = 2048
	// maxBacklog is what a slow store still commits within the promised second.
	maxBacklog = 8 * maxFlush
)

// The backlog is history that the policy does not read, on its way to the store.
// No decision depends on it, so its requests are answered without waiting for the disk.
type backlog struct {
	due chan struct{} // signalled when the flusher should not wait for its timer

	mu sync.Mutex // guards all the fields below
	// records stay until they are durable. One that is erased meanwhile is blanked, so that the others keep their places.
	records     []store.Record
	written     uint64 // how many records have ever left
	failures    uint64 // how many attempts to write some have failed
	lastFailure error
	era         uint64        // only history that was decided in this era may join
	shutBy      int           // nothing may join until all who have shut it have reopened it
	changed     chan struct{} // closed, and replaced, when those who wait should look again
}

func newBacklog() *backlog {
	return &backlog{due: make(chan struct{}, 1), changed: make(chan struct{})}
}

// An admission is how an attempt to join the backlog ended.
type admission uint8

const (
	refused admission = iota // the backlog is shut, or the decision's era is over
	full
	admitted
)

// add queues a history edge, and waits while the backlog is full. If it returns false and no error, the edge needs a commit.
func (b *backlog) add(ctx context.Context, era uint64, r store.Relationship) (queued bool, err error) {
	for {
		outcome, changed := b.tryAdd(era, r)
		if outcome != full {
			return outcome == admitted, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false, errors.Join(errors.New("history is queuing faster than the store takes it"), ctx.Err())
		}
	}
}

func (b *backlog) tryAdd(era uint64, r store.Relationship) (_ admission, changed <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.shutBy > 0 || era != b.era {
		return refused, nil
	}
	if len(b.records) >= maxBacklog {
		return full, b.changed
	}
	if len(b.records) == maxFlush {
		wake(b.due)
	}
	b.records = append(b.records, store.Record{Relationship: r, At: time.Now()})
	return admitted, nil
}

// change calls do under the lock, and then wakes those who wait.
func (b *backlog) change(do func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	do()
	close(b.changed)
	b.changed = make(chan struct{})
}

// enterEra blanks the records that some erasures select. Those were decided before the erasures
// were known here, so they count as earlier, and must not reach the store afterwards.
func (b *backlog) enterEra(era uint64, erasures []store.Filter) {
	var erased selection
	erased.add(erasures...)
	b.change(func() {
		b.era = era
		if len(erasures) == 0 {
			return
		}
		for i := range b.records {
			if erased.has(b.records[i].Relationship) {
				b.records[i] = store.Record{}
			}
		}
	})
}

// shut makes every decision commit its own history, until reopen is called.
func (b *backlog) shut() { b.change(func() { b.shutBy++ }) }

func (b *backlog) reopen() { b.change(func() { b.shutBy-- }) }

// first returns a copy of the first count records, less the blank ones.
func (b *backlog) first(count int) []store.Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.records[:count]), func(r store.Record) bool { return r.Label == "" })
}

// noteWritten removes the first count records, which are durable.
func (b *backlog) noteWritten(count int) {
	b.change(func() {
		b.written += uint64(count)
		b.records = b.records[count:]
		if len(b.records) == 0 {
			b.records = nil
		}
	})
}

func (b *backlog) noteFailure(err error) {
	b.change(func() {
		b.failures++
		b.lastFailure = err
	})
}

// A backlogState is the backlog at one moment.
type backlogState struct {
	length            int
	written, failures uint64
	lastFailure       error
	changed           <-chan struct{}
}

func (b *backlog) state() backlogState {
	b.mu.Lock()
	defer b.mu.Unlock()
	return backlogState{length: len(b.records), written: b.written, failures: b.failures, lastFailure: b.lastFailure, changed: b.changed}
}

// lost returns an error if a graph that has closed left any records behind.
func (b *backlog) lost(cause error) error {
	left := b.state().length
	if left == 0 {
		return nil
	}
	return fmt.Errorf("%d history edges that the policy does not read were not written: %w", left, cause)
}
