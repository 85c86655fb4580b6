package server

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/relay"
	"github.com/rppm/rppm/internal/source/sqlsource"
	"github.com/rppm/rppm/pip"
)

// switchTimeout is how long a reload stays ready while decisions wait for its sources.
const switchTimeout = time.Minute

// ReadSources reads the sources of a configuration file into a graph, once. It is for commands that
// decide with no running sidecar. It returns how many sources there are.
func ReadSources(ctx context.Context, path string, g *pip.Graph, log *slog.Logger) (int, error) {
	cfg, err := config.LoadFor(path, settings.ForSources)
	if err != nil {
		return 0, err
	}
	var feeds []source.Feed
	for _, plan := range cfg.Parts().Databases {
		feed, err := sqlsource.ReadOnce(ctx, plan, log)
		if err != nil {
			return 0, err
		}
		feeds = append(feeds, feed)
	}
	for _, plan := range cfg.Parts().Relayed {
		feed, err := relay.ReadOnce(ctx, plan, log)
		if err != nil {
			return 0, err
		}
		feeds = append(feeds, feed)
	}
	g.System().Follow(feeds)
	return len(feeds), nil
}

func (s *server) runningSources() []*runningSource {
	if running := s.sources.Load(); running != nil {
		return *running
	}
	return nil
}

func asFeeds(sources []*runningSource) (feeds []source.Feed) {
	for _, running := range sources {
		feeds = append(feeds, running.feed)
	}
	return feeds
}

// startSources does not wait for them: the listeners must answer meanwhile, if only to say that we are not ready.
func (s *server) startSources(parts *front.Parts) {
	started, _ := s.keepOrStart(nil, parts)
	s.sources.Store(&started)
	s.graph.System().Follow(asFeeds(started))
}

// keepOrStart returns a source for each plan: an old one if its edges would be the same, or else one that it has started.
func (s *server) keepOrStart(old []*runningSource, parts *front.Parts) (next, started []*runningSource) {
	add := func(isSame func(*runningSource) bool, start func() *runningSource) {
		if at := slices.IndexFunc(old, isSame); at >= 0 {
			next = append(next, old[at])
			return
		}
		running := start()
		next = append(next, running)
		started = append(started, running)
	}
	for _, plan := range parts.Databases {
		isSame := func(running *runningSource) bool { return running.database != nil && running.database.Same(plan) }
		add(isSame, func() *runningSource { return s.startDatabase(plan) })
	}
	for _, plan := range parts.Relayed {
		isSame := func(running *runningSource) bool { return running.relayed != nil && running.relayed.Same(plan) }
		add(isSame, func() *runningSource { return s.startReceiver(plan) })
	}
	return next, started
}

// closeSources closes those that are not kept.
func closeSources(sources, kept []*runningSource) {
	for _, running := range sources {
		if !slices.Contains(kept, running) {
			running.Close()
		}
	}
}

// withSources calls reload and changes over to the planned sources. Those whose edges would be the same go on
// undisturbed. The others are read first, beside the old ones, so that a mistake in them fails the reload and nothing else.
func (s *server) withSources(ctx context.Context, parts *front.Parts, reload func() error) error {
	old := s.runningSources()
	next, added := s.keepOrStart(old, parts)
	if err := s.changeOver(ctx, next, added, reload); err != nil {
		closeSources(added, nil)
		return err
	}
	s.sources.Store(&next)
	closeSources(old, next)
	return nil
}

// changeOver waits for the first reading of each added source. Then it has the graph call reload, and follow the next sources.
func (s *server) changeOver(ctx context.Context, next, added []*runningSource, reload func() error) error {
	for _, started := range added {
		if err := started.Prepared(ctx); err != nil {
			return fmt.Errorf("reading a source that has changed: %w", err)
		}
	}
	ctx, cancel := context.WithTimeout(ctx, switchTimeout)
	defer cancel()
	return s.graph.System().Refollow(ctx, asFeeds(next), reload)
}

// announceReady logs that the sidecar is ready, once its sources have been read.
func (s *server) announceReady(ctx context.Context) {
	unread := func(running *runningSource) bool { return running.Trusted() != nil }
	if slices.ContainsFunc(s.runningSources(), unread) {
		s.Log.Info("waiting for the first reading of the sources; until then, decisions are indeterminate")
	}
	for slices.ContainsFunc(s.runningSources(), unread) {
		select {
		case <-time.After(10 * time.Millisecond):
		case <-ctx.Done():
			return
		}
	}
	s.Log.Info("ready", "version", s.Version, "policy_digest", s.enforcer.State().Digest)
}
