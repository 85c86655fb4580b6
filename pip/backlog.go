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
	flushInterval = 300 * time.Millisecond
	// maxFlush bounds how long a decision that needs the disk waits behind the backlog.
	maxFlush = 2048
	// maxBacklog is what a slow store still commits within the second.
	maxBacklog = 8 * maxFlush
)

// The backlog holds history that the policy does not read, on its way to the store.
type backlog struct {
	mu      sync.Mutex
	records []store.Record // one that an erasure has covered is blank
	written uint64         // how many records have ever left
	failure *error         // of the last attempt to write some
	era     uint64         // only edges decided in this era may join
	shut    int            // how many have shut it
	changed chan struct{}  // closed when waiting callers should look again
	due     chan struct{}  // signalled when the writer should not wait for its timer
}

func (b *backlog) start() {
	b.changed, b.due = make(chan struct{}), make(chan struct{}, 1)
}

func (b *backlog) hurry() {
	select {
	case b.due <- struct{}{}:
	default:
	}
}

func (b *backlog) add(ctx context.Context, era uint64, e store.Relationship) (bool, error) {
	for {
		b.mu.Lock()
		refused, changed, count := b.shut > 0 || era != b.era, b.changed, len(b.records)
		if !refused && count < maxBacklog {
			b.records = append(b.records, store.Record{Relationship: e, At: time.Now()})
		}
		b.mu.Unlock()
		if refused {
			return false, nil
		}
		if count == maxFlush {
			b.hurry()
		}
		if count < maxBacklog {
			return true, nil
		}
		select {
		case <-changed:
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
	close(b.changed)
	b.changed = make(chan struct{})
}

// enter blanks the records that an erasure covers. They were decided before it was
// known here, so in the serial order they precede it. The caller is the writer.
func (b *backlog) enter(era uint64, erasures []store.Filter) {
	var erased selection
	erased.add(erasures...)
	b.change(func() {
		b.era = era
		for i := 0; i < len(b.records) && len(erasures) > 0; i++ {
			if erased.has(b.records[i].Relationship) {
				b.records[i] = store.Record{}
			}
		}
	})
}

// close sends decisions the long way round, through a commit, until reopen is called.
func (b *backlog) close() (reopen func()) {
	b.change(func() { b.shut++ })
	return func() { b.change(func() { b.shut-- }) }
}

// end notes how an attempt to write the first count records ended. They stay in place until they are durable.
func (b *backlog) end(count int, err error) {
	b.change(func() {
		if err != nil {
			b.failure = &err
			return
		}
		b.written += uint64(count)
		if b.records = b.records[count:]; len(b.records) == 0 {
			b.records = nil
		}
	})
}

// first returns those of the first count records that are not blank, and that wanted takes.
func (b *backlog) first(count int, wanted func(label string) bool) []store.Record {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.records[:count]), func(r store.Record) bool { return r.Label == "" || !wanted(r.Label) })
}

type backlogState struct {
	length  int
	written uint64
	failure *error
	changed <-chan struct{}
}

func (b *backlog) state() backlogState {
	b.mu.Lock()
	defer b.mu.Unlock()
	return backlogState{len(b.records), b.written, b.failure, b.changed}
}
