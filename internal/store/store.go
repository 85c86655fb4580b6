// Package store defines what outlives the process: history, relationships written
// through the API, the trail of their changes, and notes. Its sub-packages implement
// it, and package storetest holds every implementation to the same contract.
//
// A store knows nothing of the model or the policy. It compares all text byte
// for byte, and orders edges by label, then from, then to. Whatever it shows is as
// durable as it promises, and whole: a part that is missing is an error, never empty.
package store

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
)

var (
	// ErrLostTrack means that the store cannot list the changes since a position:
	// its log no longer reaches that far, or the position is not in its past (it
	// was restored from a backup). The caller starts again from a Snapshot.
	ErrLostTrack = errors.New("the store cannot replay its changes from this position")

	// ErrBehind means that something committed since the caller's position may bear
	// on what it wants to write. The caller catches up, and tries again.
	ErrBehind = errors.New("other writes came first")

	// ErrInDoubt means that a commit may or may not have happened. A later Commit
	// that succeeds, or reports ErrLostTrack, settles the question.
	ErrInDoubt = errors.New("the outcome of a commit is unknown")

	// ErrAbsent means that there is no store, and that the caller asked not to make one.
	ErrAbsent = errors.New("there is no store")

	// ErrStop ends a visit early when the visitor returns it. The visit then returns nil.
	ErrStop = errors.New("stop visiting")
)

// Options say how to open a store.
type Options struct {
	// MustExist makes a store that is absent an ErrAbsent. Otherwise it is made, and that is logged.
	MustExist bool
	Log       *slog.Logger
}

// A Store is safe for concurrent use.
type Store interface {
	// Commit writes a batch that was worked out from the state at a position, durably
	// and whole. It may follow later commits, but only if they touched nothing in
	// the batch's Basis. Each call that succeeds makes exactly one new revision, even
	// for an empty batch, which therefore tests the disk.
	// After any error but ErrInDoubt, nothing was written.
	Commit(ctx context.Context, at Position, batch Batch) (Result, error)

	// Read calls read with a view of one revision, valid until read returns. It does
	// not hold up Commit. What read saw counts only if Read then returns nil.
	Read(ctx context.Context, read func(Snapshot) error) error

	Close() error
}

// A Shared store is one that other processes write to as well.
type Shared interface {
	Store

	// Since returns what was committed after at. It never waits for a writer.
	Since(ctx context.Context, at Position) (Log, error)

	// Hints signals when another process may have committed. Signals can be lost.
	Hints() <-chan struct{}

	// Audit adds history durably, with no revision and no place in the log. It leaves out,
	// and returns, the labels that another process may read: those take a Commit.
	// It fails with ErrBehind if a batch after at has a Cancel.
	Audit(ctx context.Context, at Position, records []Record) (read []string, err error)
}

// A Snapshot reads one revision. Visitors may keep what they are given.
type Snapshot interface {
	Position() Position

	// Edges visits every relationship with its terms, in order.
	Edges(visit func(Edge) error) error

	// History visits, in order, the selected records that sort after the edge after.
	History(filter Filter, after Relationship, visit func(Record) error) error

	// Labels counts the records of each history label that has any. It is cheap.
	Labels() (map[string]int64, error)

	// Notes visits every note, by kind and then key.
	Notes(visit func(Note) error) error

	// Changes visits the trail in order, starting at a place.
	Changes(from Place, visit func(Change) error) error
}

// A Position names one state of a store.
type Position struct {
	// Revision counts commits.
	Revision uint64
	// Token is drawn at random for each commit, so that a revision reached again
	// after a restore is not taken for the original.
	Token uint64
}

// Next returns the position of the commit after p.
func (p Position) Next() Position { return Position{p.Revision + 1, rand.Uint64()} }

// A Log is a run of commits, oldest first.
type Log struct {
	Entries []Entry
	More    bool // the log goes on after them
}

// An Entry is a commit as other processes need it. Its batch lacks the Basis and
// the trail, and the edges of a Prune.
type Entry struct {
	Position
	Batch
	// Swept comes only from a sidecar of format 1: all history that these select is gone.
	Swept []Filter
}

// A Result describes a commit.
type Result struct {
	Position Position
	// Missed are the commits between the caller's position and this one.
	Missed []Entry
	// Erased counts the history edges that Erase and Prune took.
	Erased int
}

// Stopped returns nil for ErrStop, and any other error as it is.
func Stopped(err error) error {
	if errors.Is(err, ErrStop) {
		return nil
	}
	return err
}
