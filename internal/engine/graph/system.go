package graph

import (
	"context"

	"github.com/rppm/rppm/internal/settle"
	"github.com/rppm/rppm/internal/store"
)

// System is all that the rest of this module needs of a pip.Graph. A caller should take only the part that it uses.
type System interface {
	Decider
	settle.Settler
	Archive
	Monitor
}

// A Viewer gives states that an answer may rest on. It is for whoever reads the graph as a decision would.
type Viewer interface {
	// View returns the current state, or an error if it cannot be trusted for a decision.
	View() (*View, error)

	// Live reports whether a source is followed live, so that a denial has to wait for CatchUp.
	Live() bool

	// CatchUp returns once View has all that the live sources, or all sources, had committed when the request in ctx arrived.
	CatchUp(ctx context.Context, all bool) error
}

// A Decider is for the decision point, which puts a policy in force and records what it decides.
type Decider interface {
	Viewer

	// Labels returns the table that all its views share.
	Labels() *Labels

	// Reconfigure changes the setup, and the files' edges unless files is nil, in one step.
	Reconfigure(ctx context.Context, setup Setup, files *View) error

	// Commit calls decide on a state, and returns once what that returned is durable, with nothing
	// committed in between that bears on what it read. It may call decide several times to get there.
	// If ctx ends before decide is called, it never is. edges is about how many it will return.
	Commit(ctx context.Context, edges int, decide func(latest *View) Recording) error

	// Defer queues a history edge which v's policy does not read, waiting while the queue
	// is full. If it returns false, the decision must go through Commit instead.
	Defer(ctx context.Context, v *View, r store.Relationship) (bool, error)

	// Recorded reports that a history edge which the policy does not read was recorded
	// lately in v's era. False means only that it is not remembered.
	Recorded(v *View, r store.Relationship) bool
}

// An Archive is the store behind the graph. It is for audits, exports and imports.
type Archive interface {
	// Flush returns once the store has the history of every decision made so far.
	Flush(ctx context.Context) error

	// Read shows the store.
	Read(ctx context.Context, read func(store.Snapshot) error) error

	// Import adds part of an export as it is, whatever the model says.
	Import(ctx context.Context, part store.Batch) error

	// Misfits counts the stored relationships that the model does not admit.
	Misfits() int
}

// A Monitor gives the state whether or not it can be trusted. It is for metrics and reports, and never for a decision.
type Monitor interface {
	// Latest returns the state that memory has now.
	Latest() *View

	// Current returns the state once it has all that was committed before the call. With an error, it is Latest.
	Current(ctx context.Context) (*View, error)

	Stats() Stats
}

// A Recording is what one decision leaves in the store.
type Recording struct {
	// Edges are its history, all from one subject. Those that are known to be firm may be left out.
	Edges []store.Relationship
	// Unsettled, if set, is noted too. Its time, revision and reservations are filled in.
	Unsettled *settle.Unsettled
	// Withdrawable makes the edges that request's reservations.
	Withdrawable bool
}

// Stats describe a running graph.
type Stats struct {
	Entities, Relationships, Misfits, History  int
	Backlog                                    int
	Revision                                   uint64
	Commits, FailedCommits, Conflicts, Resyncs uint64
	CommitSeconds                              float64
	// StalenessSeconds is the age of the last proof that a shared store had nothing newer.
	StalenessSeconds float64
}
