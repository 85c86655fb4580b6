package pip

import (
	"context"
	"iter"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/store"
)

// System is how the other packages of this module reach the graph. An embedding program does not need it.
// Its result has internal types, which may change.
func (g *Graph) System() interface {
	graph.System
	source.Follower
} {
	return system{g}
}

// system has the methods of a Graph that take or return internal types. The interfaces that System names describe them.
// Those that record decisions are in decisions.go, and those that settle requests in settle.go.
type system struct{ *Graph }

func (s system) View() (*graph.View, error) { return s.trustedView() }

func (s system) Live() bool { return s.feeds.current.Load().isLive() }

func (s system) CatchUp(ctx context.Context, all bool) error { return s.feeds.catchUp(ctx, all) }

func (s system) Labels() *graph.Labels { return s.replica.latest().Labels }

func (s system) Reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	return s.loader.reconfigure(ctx, setup, files)
}

func (s system) Follow(feeds []source.Feed) { s.feeds.follow(feeds) }

func (s system) Refollow(ctx context.Context, feeds []source.Feed, reload func() error) error {
	return s.feeds.refollow(ctx, feeds, reload)
}

func (s system) HeldBy(feed source.Feed) (iter.Seq[source.Holding], error) {
	return s.feeds.heldBy(feed)
}

func (s system) Flush(ctx context.Context) error { return s.flusher.flush(ctx) }

func (s system) Read(ctx context.Context, read func(store.Snapshot) error) error {
	if s.health.closed.Load() {
		return errClosed
	}
	return s.store.Read(ctx, read)
}

func (s system) Import(ctx context.Context, part store.Batch) error {
	_, err := s.committer.submit(ctx, &job{
		edges: len(part.Add) + len(part.Record) + len(part.Changes),
		check: func(t *transaction) error { return each(part.Notes, t.checkProgress) },
		apply: func(t *transaction) error { return t.importPart(part) },
	})
	return err
}

func (s system) Misfits() int { return s.replica.latest().Misfits }

func (s system) Latest() *graph.View { return s.replica.latest() }

func (s system) Current(ctx context.Context) (*graph.View, error) {
	err := s.committer.catchUp(ctx)
	return s.replica.latest(), err
}

func (s system) Stats() graph.Stats {
	view := s.replica.latest()
	return graph.Stats{
		Entities:         int(view.Nodes()),
		Relationships:    view.Relationships,
		Misfits:          view.Misfits,
		History:          view.History,
		Backlog:          s.backlog.state().length,
		Revision:         s.replica.position().Revision,
		Commits:          s.health.commits.Load(),
		FailedCommits:    s.health.failedCommits.Load(),
		Conflicts:        s.health.conflicts.Load(),
		Resyncs:          s.health.resyncs.Load(),
		CommitSeconds:    time.Duration(s.health.commitTime.Load()).Seconds(),
		StalenessSeconds: s.health.staleness().Seconds(),
	}
}
