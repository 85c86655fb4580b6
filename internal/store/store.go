// Package store defines what outlives the process: history, and relationships
// written through the API. Its sub-packages implement it, and storetest holds
// every implementation to the same contract.
//
// A store knows nothing of the model or the policy. It compares all text byte
// for byte, and orders edges by label, then from, then to.
package store

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/schema"
)

var (
	// ErrLostTrack means that the store cannot list the changes since a position:
	// its log no longer reaches that far, or the position is not in its past (it
	// was restored from a backup). The caller starts again from a Snapshot.
	ErrLostTrack = errors.New("the store cannot replay its changes from this position")

	// ErrInDoubt means that a commit may or may not have happened. A later Update
	// that succeeds, or reports ErrLostTrack, settles the question.
	ErrInDoubt = errors.New("the outcome of a commit is unknown")

	// ErrBehind means that Update would have more to replay than it should while
	// others wait for the lock. The caller catches up through Since, and tries again.
	ErrBehind = errors.New("too far behind the store to commit")

	// ErrStop ends a visit early when the visitor returns it. The visit then returns nil.
	ErrStop = errors.New("stop visiting")
)

// A Store is safe for concurrent use.
type Store interface {
	// Update takes the one write lock that all users of the store share, calls
	// build once with everything committed after at, and commits the batch that
	// build returns, durably and whole. Each call that succeeds makes exactly one
	// new revision, even for an empty batch, which therefore tests the disk.
	// After any error but ErrInDoubt, nothing was written.
	Update(ctx context.Context, at Position, build func(missed Log) (Batch, error)) (Result, error)

	// Since returns what was committed after at. It never waits for the write lock.
	Since(ctx context.Context, at Position) (Log, error)

	// Read calls read with a view of one revision, valid until read returns.
	// It does not hold up Update.
	Read(ctx context.Context, read func(Snapshot) error) error

	// Hints signals when another process may have committed. Signals can be lost.
	// It is nil for a store that no other process can write to.
	Hints() <-chan struct{}

	Close() error
}

// A Snapshot reads one revision. Visitors may keep what they are given.
type Snapshot interface {
	Position() Position

	// Relationships visits every relationship, in order.
	Relationships(visit func(Edge) error) error

	// History visits, in order, the selected records that sort after the edge after.
	History(filter Filter, after Edge, visit func(Record) error) error

	// Labels counts the records of each history label that has any. It is cheap.
	Labels() (map[string]int64, error)
}

// A Position names one state of a store.
type Position struct {
	// Revision counts commits.
	Revision uint64
	// Token is drawn at random for each commit, so that a revision reached again
	// after a restore is not taken for the original.
	Token uint64
}

// A Log is a run of commits, oldest first. A store may leave out of a batch
// whatever changed nothing.
type Log struct {
	Batches []Batch
	More    bool     // the log goes on after End
	End     Position // of the last commit; the starting position if there were none
}

// A Batch is one commit. Its parts apply in the order of the fields, each is
// idempotent, and each may hold duplicates.
type Batch struct {
	Remove []Edge
	Add    []Edge
	// Record adds history. An edge that is already there keeps the earlier time.
	Record []Record
	// Erase deletes the history that any of the filters selects.
	Erase []Filter
}

// A Result describes a commit.
type Result struct {
	Position Position
	Erased   int
}

// An Edge is a relationship or a history edge.
type Edge struct{ From, Label, To string }

// Compare orders edges as stores do.
func (e Edge) Compare(other Edge) int {
	return cmp.Or(strings.Compare(e.Label, other.Label), strings.Compare(e.From, other.From), strings.Compare(e.To, other.To))
}

// A Record is a history edge with the time it first appeared, kept to the microsecond.
type Record struct {
	Edge
	At time.Time
}

// A Filter selects the edges that equal it in each field that is not empty.
// Its label may be a wildcard such as allowed(*).
type Filter struct{ From, Label, To string }

// Matches reports whether the filter selects e.
func (f Filter) Matches(e Edge) bool {
	return (f.From == "" || f.From == e.From) && (f.To == "" || f.To == e.To) &&
		(f.Label == "" || schema.LabelMatches(f.Label, e.Label))
}

// Exact reports whether the filter selects one edge at most.
func (f Filter) Exact() bool { return f.From != "" && f.To != "" && f.OneLabel() }

// OneLabel reports whether the filter names a label that is not a wildcard.
func (f Filter) OneLabel() bool { return f.Label != "" && !schema.IsWildcard(f.Label) }

// Labels returns, in order, the labels that the filter selects. It calls all only if it must.
func (f Filter) Labels(all func() (map[string]int64, error)) ([]string, error) {
	if f.OneLabel() {
		return []string{f.Label}, nil
	}
	counts, err := all()
	return slices.DeleteFunc(slices.Sorted(maps.Keys(counts)), func(label string) bool {
		return f.Label != "" && !schema.LabelMatches(f.Label, label)
	}), err
}

// Earliest returns the records in order, each edge once, with its earliest time.
func Earliest(records []Record) []Record {
	records = slices.Clone(records)
	slices.SortFunc(records, func(a, b Record) int {
		if order := a.Compare(b.Edge); order != 0 {
			return order
		}
		return a.At.Compare(b.At)
	})
	return slices.CompactFunc(records, func(a, b Record) bool { return a.Edge == b.Edge })
}

// Next returns the position of the commit after p.
func (p Position) Next() Position { return Position{p.Revision + 1, rand.Uint64()} }

// Stopped returns nil for ErrStop, and any other error as it is.
func Stopped(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}
