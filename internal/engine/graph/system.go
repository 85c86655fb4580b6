package graph

import (
	"context"

	"github.com/rppm/rppm/internal/store"
)

// System is what the rest of this module needs of a pip.Graph, and embedding programs do not.
type System interface {
	// View returns the current state, or an error if it cannot be trusted for a decision.
	View() (*View, error)

	// Labels returns the table that all its views share.
	Labels() *Labels

	// Commit calls decide on the latest state, one caller at a time across the whole
	// store, and returns once the history edges that decide returned are durable.
	// If ctx ends before decide is called, it never is.
	Commit(ctx context.Context, decide func(latest *View) []store.Edge) error

	// Recorded reports that an edge which the policy does not read was recorded
	// lately in v's era. False means only that it is not remembered.
	Recorded(v *View, edge store.Edge) bool

	// Defer queues an edge which v's policy does not read, waiting while the queue
	// is full. If it returns false, the decision must go through Commit instead.
	Defer(ctx context.Context, v *View, edge store.Edge) (bool, error)

	// Reconfigure changes the setup, and the files' edges unless files is nil, in one step.
	Reconfigure(ctx context.Context, setup Setup, files *View) error

	// Flush returns once the store has the history of every decision made so far.
	Flush(ctx context.Context) error

	// Read shows the store.
	Read(ctx context.Context, read func(store.Snapshot) error) error

	// Import adds relationships and history as they are, whatever the model says.
	Import(ctx context.Context, relationships []store.Edge, history []store.Record) error

	// Misfits counts the stored relationships that the model does not admit.
	Misfits() int

	Stats() Stats
}

// Stats describe a running graph.
type Stats struct {
	Entities, Relationships, Misfits, History int
	Backlog                                   int
	Revision                                  uint64
	Commits, FailedCommits, Resyncs           uint64
	CommitSeconds                             float64
	// StalenessSeconds is the age of the last proof that a shared store held nothing newer.
	StalenessSeconds float64
}
