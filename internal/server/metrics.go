package server

import (
	"context"
	"math"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rppm/rppm/internal/store"
)

// countTimeout keeps a store that is down from delaying a scrape, or a start.
const countTimeout = time.Second

// metrics are those that the server sets. The others are read when they are scraped.
type metrics struct {
	reloads                                      *prometheus.CounterVec
	reloadFailing, restartRequired, orphanedWall prometheus.Gauge
}

func (s *server) newMetrics() *metrics {
	factory, system := promauto.With(s.enforcer.Observer.Registry), s.graph.System()
	gauge := func(name, help string, value func() float64) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, value)
	}
	counter := func(name, help string, value func() uint64) {
		factory.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	cache := s.enforcer.Engine.CacheStats

	gauge("rppm_ready", "1 when /readyz says so.", func() float64 { return flag(s.ready() == nil) })
	gauge("rppm_monitor_mode", "1 when denials are not enforced.", func() float64 { return flag(s.enforcer.State().Monitor) })
	gauge("rppm_cache_edges", "Caching edges held.", func() float64 { return float64(cache().Edges) })
	counter("rppm_cache_hits_total", "Decisions that a caching edge served.", func() uint64 { return cache().Hits })
	counter("rppm_cache_misses_total", "Decisions that searched the graph.", func() uint64 { return cache().Misses })
	counter("rppm_cache_preempted_total", "Caching edges made in idle time.", func() uint64 { return cache().Preempted })
	gauge("rppm_graph_entities", "Entities in memory.", func() float64 { return float64(system.Stats().Entities) })
	gauge("rppm_graph_relationships", "Relationships in force.", func() float64 { return float64(system.Stats().Relationships) })
	gauge("rppm_graph_misfits", "Stored relationships that the model does not admit.", func() float64 { return float64(system.Stats().Misfits) })
	gauge("rppm_history_memory_edges", "History edges in memory: those that the policy reads.", func() float64 { return float64(system.Stats().History) })
	gauge("rppm_history_stored_edges", "History edges in the store.", s.storedHistory)
	gauge("rppm_store_backlog_edges", "History edges waiting for the store.", func() float64 { return float64(system.Stats().Backlog) })
	gauge("rppm_store_revision", "The last commit that memory holds.", func() float64 { return float64(system.Stats().Revision) })
	gauge("rppm_store_staleness_seconds", "Time since a shared store last held nothing newer.", func() float64 { return system.Stats().StalenessSeconds })
	counter("rppm_store_commits_total", "Commits tried.", func() uint64 { return system.Stats().Commits })
	counter("rppm_store_commit_failures_total", "Commits that failed, or whose outcome is unknown.", func() uint64 { return system.Stats().FailedCommits })
	counter("rppm_store_resyncs_total", "Times that the whole store was loaded again.", func() uint64 { return system.Stats().Resyncs })
	factory.NewCounterFunc(prometheus.CounterOpts{Name: "rppm_store_commit_seconds_total", Help: "Time spent in commits."}, func() float64 { return system.Stats().CommitSeconds })
	factory.NewGauge(prometheus.GaugeOpts{Name: "rppm_build_info", Help: "The version.", ConstLabels: prometheus.Labels{"version": s.Version}}).Set(1)

	s.registerUnsettled(factory)

	m := &metrics{
		reloads:         factory.NewCounterVec(prometheus.CounterOpts{Name: "rppm_reloads_total", Help: "Reloads, by result."}, []string{"result"}),
		reloadFailing:   factory.NewGauge(prometheus.GaugeOpts{Name: "rppm_reload_failing", Help: "1 when the files are not the configuration in force."}),
		restartRequired: factory.NewGauge(prometheus.GaugeOpts{Name: "rppm_restart_required", Help: "1 when a changed setting waits for a restart."}),
		orphanedWall:    factory.NewGauge(prometheus.GaugeOpts{Name: "rppm_history_orphaned_walls", Help: "Walls that have history but are not in the policy."}),
	}
	m.reloads.WithLabelValues("success")
	m.reloads.WithLabelValues("failure")
	return m
}

func flag(on bool) float64 {
	if on {
		return 1
	}
	return 0
}

func (s *server) historyLabels(ctx context.Context) (labels map[string]int64, err error) {
	ctx, cancel := context.WithTimeout(ctx, countTimeout)
	defer cancel()
	err = s.graph.System().Read(ctx, func(snapshot store.Snapshot) (err error) {
		labels, err = snapshot.Labels()
		return err
	})
	return labels, err
}

func (s *server) storedHistory() (total float64) {
	labels, err := s.historyLabels(context.Background())
	if err != nil {
		return math.NaN()
	}
	for _, count := range labels {
		total += float64(count)
	}
	return total
}
