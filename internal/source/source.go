// Package source says what the graph needs of relationships that the sidecar does not store.
//
// A holder is one file, or one table. Each holder has its own copy of an edge, and the
// edge lasts while any copy does. A Reading is all that some holders hold at one moment.
// Files give one when they are loaded. A Feed, such as a database, gives one and then
// goes on with changes.
package source

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// ErrSwitching is why there is no view while a reload replaces feeds, or a feed replaces a copy
// that it knows to be out of date. It passes, and is worth waiting for.
var ErrSwitching = errors.New("a fresh copy is being taken")

// A Holding is all that one holder says of one edge.
type Holding struct {
	// Holder is an index into the names of the holders.
	Holder int
	store.Relationship
	// Copies is empty if the holder does not have the edge. They are sorted, their own Holder
	// means nothing, and they last only until the next Holding is yielded.
	Copies []graph.Copy
}

// A Reading is all that some holders have.
type Reading interface {
	// Holders names them, for people.
	Holders() []string
	// All may yield a holding more than once.
	All() iter.Seq[Holding]
	Holds(holder int, edge store.Relationship) bool
}

// A Sink puts a feed's copies in force. Each call takes effect at once, or not at all.
type Sink interface {
	// Replace makes the feed's holders hold just what is in the reading.
	Replace(ctx context.Context, reading Reading) error
	// Change follows a Replace, and leaves all else as it is.
	Change(ctx context.Context, changes iter.Seq[Holding]) error
}

// A MisfitSink also wants the edges that its own model does not admit, since it relays them to sidecars with other models.
type MisfitSink interface {
	Sink
	// NoteMisfit gives a change to such an edge. It is part of the next Replace or Change, and a Replace does not undo earlier ones.
	NoteMisfit(h Holding)
}

// A Feed keeps its holders up to date by itself.
type Feed interface {
	// Holders are those of its latest reading, if that is known. No two feeds share a name.
	Holders() []string
	// Attach lets the feed call the sink from now on. It is called once. The feed is
	// not trusted until the sink has all that was committed at the time since.
	Attach(sink Sink, since time.Time)
	// Trusted reports why what the sink was given is no basis for a decision.
	Trusted() error
	// Live reports whether every denial must wait for Await.
	Live() bool
	// Await returns once the sink has all that was committed at the time since.
	Await(ctx context.Context, since time.Time) error
}

type arrivalKey struct{}

// WithArrival notes when a request arrived, so that all its decisions share one wait for the feeds.
func WithArrival(ctx context.Context, at time.Time) context.Context {
	return context.WithValue(ctx, arrivalKey{}, at)
}

// Arrival returns what WithArrival noted. Failing that it returns the present, which is never too early.
func Arrival(ctx context.Context) time.Time {
	if at, noted := ctx.Value(arrivalKey{}).(time.Time); noted {
		return at
	}
	return time.Now()
}
