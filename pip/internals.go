package pip

import (
	"context"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/store"
)

// System returns what the rest of this module needs of the graph.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (g *Graph) System() graph.System { return internals{g} }

// internals is a Graph as a graph.System.
type internals struct{ g *Graph }

func (s internals) View() (*graph.View, error) {
	if err := s.g.health.trusted(); err != nil {
		return nil, err
	}
	view, err := s.g.fedView()
	if err == nil {
		err = view.Usable()
	}
	if err != nil {
		return nil, err
	}
	return view, nil
}

func (s internals) Labels() *graph.Labels { return s.g.view.Load().Labels }

func (s internals) Commit(ctx context.Context, edges int, decide func(*graph.View) graph.Recording) error {
	var (
		r     graph.Recording
		era   uint64
		reads graph.Reads
	)
	_, err := s.g.submit(ctx, &job{
		edges: edges,
		check: func(t *transaction) error {
			if err := t.Usable(); err != nil {
				return err
			}
			r, era, reads = decide(&t.View), t.Era, t.Setup.Reads
			for _, e := range r.Edges {
				if err := t.Labels.Admit(e.Label); err != nil && t.InMemory.Has(e.Label) {
					return err
				}
			}
			return nil
		},
		apply: func(t *transaction) error { return t.recordDecision(r) },
	})
	if err != nil {
		return err
	}
	for _, e := range r.Edges {
		if !reads.Has(e.Label) {
			s.g.recent.add(era, e)
		}
	}
	return nil
}

func (s internals) Recorded(v *graph.View, e store.Relationship) bool {
	return s.g.recent.has(v.Era, e)
}

func (s internals) Defer(ctx context.Context, v *graph.View, e store.Relationship) (bool, error) {
	if s.g.options.SyncAlways {
		return false, nil
	}
	queued, err := s.g.backlog.add(ctx, v.Era, e)
	if queued {
		s.g.recent.add(v.Era, e)
	}
	return queued, err
}

func (s internals) Reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	return s.g.reconfigure(ctx, setup, files)
}

func (s internals) Read(ctx context.Context, read func(store.Snapshot) error) error {
	if s.g.health.closed.Load() {
		return errClosed
	}
	return s.g.store.Read(ctx, read)
}

func (s internals) Flush(ctx context.Context) error { return s.g.flush(ctx) }

func (s internals) Import(ctx context.Context, part store.Batch) error {
	_, err := s.g.submit(ctx, &job{
		edges: len(part.Add) + len(part.Record) + len(part.Changes),
		check: func(t *transaction) error { return each(part.Notes, t.checkProgress) },
		apply: func(t *transaction) error { return t.importPart(part) },
	})
	return err
}

func (s internals) Latest() *graph.View { return s.g.view.Load() }

func (s internals) Stats() graph.Stats {
	view, h := s.g.view.Load(), &s.g.health
	return graph.Stats{
		Entities: int(view.Nodes()), Relationships: view.Relationships, Misfits: view.Misfits, History: view.History,
		Backlog: s.g.backlog.state().length, Revision: s.g.progress.Load().Revision,
		Commits: h.commits.Load(), FailedCommits: h.failedCommits.Load(), Conflicts: h.conflicts.Load(), Resyncs: h.resyncs.Load(),
		CommitSeconds: time.Duration(h.commitTime.Load()).Seconds(), StalenessSeconds: h.staleness().Seconds(),
	}
}

func (s internals) Misfits() int { return s.g.view.Load().Misfits }
