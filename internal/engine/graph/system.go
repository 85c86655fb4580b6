package graph

import (
	"context"

	"github.com/rppm/rppm/internal/store"
)

// System is what the rest of this module needs of a pip.Graph, and embedding programs do not.
type System interface {
	// View returns the current state, or an error if it cannot be trusted for a decision.
	View() (*View, error)

	// Live reports whether a source is followed live, so that a denial has to wait for CatchUp.
	Live() bool

	// CatchUp returns once View holds all that the live sources, or all sources, had committed when the request in ctx arrived.
	CatchUp(ctx context.Context, all bool) error

	// Labels returns the table that all its views share.
	Labels() *Labels

	// Latest returns the current state, trusted or not. It is for reports, never for a decision.
	Latest() *View

	// Commit calls decide on a state, and returns once what that returned is durable, with nothing
	// committed in between that bears on what it read. It may call decide several times to get there.
	// If ctx ends before decide is called, it never is. edges is about how many it will return.
	Commit(ctx context.Context, edges int, decide func(latest *View) Recording) error

	// Recorded reports that an edge which the policy does not read was recorded
	// lately in v's era. False means only that it is not remembered.
	Recorded(v *View, edge store.Relationship) bool

	// Defer queues an edge which v's policy does not read, waiting while the queue
	// is full. If it returns false, the decision must go through Commit instead.
	Defer(ctx context.Context, v *View, edge store.Relationship) (bool, error)

	// Reconfigure changes the setup, and the files' edges unless files is nil, in one step.
	Reconfigure(ctx context.Context, setup Setup, files *View) error

	// Flush returns once the store has the history of every decision made so far.
	Flush(ctx context.Context) error

	// Read shows the store.
	Read(ctx context.Context, read func(store.Snapshot) error) error

	// Import adds part of an export as it is, whatever the model says.
	Import(ctx context.Context, part store.Batch) error

	// Current returns the state once it holds all that was committed before the call. With an error, it is Latest.
	Current(ctx context.Context) (*View, error)

	// Settle makes a settlement, all or none of it. held, unless it is empty, says that a file
	// or a table still holds an edge that was to be removed.
	Settle(ctx context.Context, s Settlement) (held string, err error)

	// Unsettle notes a request that had no permit, and so holds no history.
	Unsettle(ctx context.Context, u Unsettled) error

	// Misfits counts the stored relationships that the model does not admit.
	Misfits() int

	Stats() Stats
}

// A Recording is what one decision leaves in the store.
type Recording struct {
	// Edges are those of its history that may be absent, or are not firm.
	Edges []store.Relationship
	// Unsettled, if set, is noted too. Its time, revision and holds are filled in.
	Unsettled *Unsettled
	// Withdrawable lets that request hold the edges.
	Withdrawable bool
}

// Stats describe a running graph.
type Stats struct {
	Entities, Relationships, Misfits, History  int
	Backlog                                    int
	Revision                                   uint64
	Commits, FailedCommits, Conflicts, Resyncs uint64
	CommitSeconds                              float64
	// StalenessSeconds is the age of the last proof that a shared store held nothing newer.
	StalenessSeconds float64
}
