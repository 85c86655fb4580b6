package pip

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"github.com/hashicorp/go-memdb"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// A replica is the graph in memory: the store's contents at some position, with the edges of files and feeds.
// Readers load its view, which never changes. A writer takes the lock, changes a draft of that view, and publishes the draft.
type replica struct {
	lifetime context.Context
	log      *slog.Logger
	backlog  *backlog
	wasteful chan struct{} // signalled when memory is due for a rebuild

	// Anyone may load these. They are replaced only under the lock.
	view     atomic.Pointer[graph.View]
	progress atomic.Pointer[progress]
	// lostReads are history labels that the store has ceased to list as read, if only for a moment. The loader takes them.
	lostReads atomic.Pointer[graph.Reads]

	// lock guards the fields below, and lets one draft exist at a time. It is a channel, so that waiting is fair and can end.
	// Nobody waits for the store under it, except for a load that no decision can do without.
	lock chan struct{}
	db   *memdb.MemDB
	// erasures are told of each commit, while they take their first step.
	erasures map[*erasure]bool
	// erasedInLoad gathers the history that is erased while the loader reads an older snapshot. It is nil at other times.
	erasedInLoad *selection
}

// progress is how far into the store's commits memory has come.
type progress struct {
	store.Position
	passed chan struct{} // closed when a later progress replaces this one
}

func newReplica(lifetime context.Context, log *slog.Logger, b *backlog) *replica {
	return &replica{
		lifetime: lifetime, log: log, backlog: b,
		wasteful: make(chan struct{}, 1), lock: make(chan struct{}, 1), erasures: map[*erasure]bool{},
	}
}

// latest returns the view that is in force, whether or not it can be trusted for a decision.
func (r *replica) latest() *graph.View { return r.view.Load() }

// position returns the last of the store's commits that memory has. A view that is loaded afterwards has that commit.
func (r *replica) position() store.Position { return r.progress.Load().Position }

func (r *replica) withLock(ctx context.Context, do func() error) error {
	select {
	case r.lock <- struct{}{}:
		defer func() { <-r.lock }()
		return do()
	case <-ctx.Done():
		return ctx.Err()
	case <-r.lifetime.Done():
		return errClosed
	}
}

// whileOpen calls do under the lock, unless the graph is closed first.
func (r *replica) whileOpen(do func()) {
	_ = r.withLock(r.lifetime, func() error {
		do()
		return nil
	})
}

// alter changes memory alone, and commits nothing.
func (r *replica) alter(ctx context.Context, change func(*transaction) error) error {
	return r.withLock(ctx, func() error {
		t := begin(r.latest().Draft())
		if err := change(t); err != nil {
			return err
		}
		return r.publish(t)
	})
}

// publish makes a transaction's draft the view that decisions read.
// The caller has the lock, and the store already has all that it should of the draft.
func (r *replica) publish(t *transaction) error {
	draft, err := r.tidy(t.Draft)
	if err != nil {
		return err
	}
	replaceAll := !draft.Follows(r.latest())
	if err := writeRows(r.db, draft, replaceAll); err != nil {
		return err
	}
	view, err := readRows(r.db)
	if err != nil {
		return err
	}
	if r.erasedInLoad != nil {
		r.erasedInLoad.add(t.erased...)
	}
	// The backlog goes first. Once anyone can see an erasure, no older decision can queue what it erased.
	r.backlog.enterEra(view.Era, t.cancelled)
	r.view.Store(view)
	return nil
}

// advance follows publish, and wakes those who wait for a revision. The caller has the lock.
func (r *replica) advance(to store.Position) {
	old := r.progress.Swap(&progress{to, make(chan struct{})})
	if old != nil {
		close(old.passed)
	}
}

// applyLog applies those of the entries that memory lacks, and reports whether it now has them all. The entries follow
// the position from. Memory may have moved since, as both the follower and the committer learn of commits.
// The caller has the lock.
func (r *replica) applyLog(from store.Position, entries []store.Entry) (complete bool, err error) {
	at := r.position()
	end := entries[len(entries)-1].Position
	if at == end {
		return true, nil
	}
	if at != from {
		last := slices.IndexFunc(entries, func(e store.Entry) bool { return e.Position == at })
		if last < 0 {
			// Memory is past these entries, or was loaded again from a store with another past.
			return at.Revision > end.Revision, nil
		}
		entries = entries[last+1:]
	}
	return true, r.finish(begin(r.latest().Draft()), entries, end)
}

// finish replays some commits onto a transaction, which then matches the store at position, and publishes it.
// The caller has the lock.
func (r *replica) finish(t *transaction, entries []store.Entry, position store.Position) error {
	if err := t.replay(entries); err != nil {
		return err
	}
	for e := range r.erasures {
		e.notice(t, entries)
	}
	if t.Changed() || t.Era != t.baseEra || len(t.erased) > 0 {
		if err := r.publish(t); err != nil {
			return err
		}
	}
	r.noteLostReads(lostReadsIn(entries))
	r.advance(position)
	return nil
}

// lostReadsIn returns the labels that some commits take off the store's list of those that a policy reads.
func lostReadsIn(entries []store.Entry) (labels graph.Reads) {
	for i := range entries {
		for _, n := range entries[i].Notes {
			if n.Kind == store.NoteRead && n.Value == "" {
				labels = append(labels, n.Key)
			}
		}
	}
	return labels
}

// noteLostReads has the loader load some labels again, even if another sidecar puts them back on the list at once.
// While a label is off the list, its history can reach the store without passing through the log.
// The caller has the lock, and has published the loss.
func (r *replica) noteLostReads(labels graph.Reads) {
	if len(labels) == 0 {
		return
	}
	if earlier := r.lostReads.Load(); earlier != nil {
		labels = union(*earlier, labels)
	}
	r.lostReads.Store(new(labels))
}

// WaitFor returns once the graph has the write that returned revision, which
// may have been made through another graph on the same store.
func (g *Graph) WaitFor(ctx context.Context, revision uint64) error {
	for {
		now := g.replica.progress.Load()
		if now.Revision >= revision {
			return nil
		}
		select {
		case <-now.passed:
		case <-ctx.Done():
			return fmt.Errorf("waiting for revision %d, at %d: %w", revision, now.Revision, ctx.Err())
		case <-g.lifetime.Done():
			return errClosed
		}
	}
}
