package server

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/settings/lint"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/pdp"
)

// reportReleases adds the metrics of denials that are switched off, and of what delays commits.
func (s *server) reportReleases() {
	factory, system := promauto.With(s.enforcer.Observer.Registry), s.graph.System()
	gauge := func(name, help string, value func() int) {
		factory.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, func() float64 { return float64(value()) })
	}
	gauge("rppm_history_orphaned_actions", "Labels with history that a policy has read, and that this one does not.", func() int { return int(s.orphanedActions.Load()) })
	gauge("rppm_graph_emptied_labels", "Labels that a wall or a denial reads, and that a reload left with no edge.", func() int { return s.emptied.count(system.Latest()) })
	gauge("rppm_store_unfinished_imports", "Imports that are part done. Nothing is decided meanwhile.", func() int { return len(system.Latest().NoteKeys(store.NoteImport)) })
	factory.NewCounterFunc(prometheus.CounterOpts{Name: "rppm_store_conflicts_total", Help: "Commits worked out again because another sidecar's came first."},
		func() float64 { return float64(system.Stats().Conflicts) })
}

// warnOfReleases looks for changes that are allowed, but that switch off a denial for everyone at once.
func (s *server) warnOfReleases(ctx context.Context, file *settings.File, before *graph.View) {
	view := s.graph.System().Latest()
	if len(view.NoteKeys(store.NoteImport)) > 0 {
		s.Log.Warn("an import is part done, so nothing is decided; wait for it, run it again, or end it with `sidecar import --abandon`")
	}
	history, err := s.historyLabels(ctx)
	if err != nil {
		s.Log.Warn("cannot check whether a wall or a duty that has history was renamed or removed", "error", err)
	} else {
		s.warnOfOrphanedWalls(history, file.Policy.ChineseWalls)
		s.warnOfOrphanedActions(history, view)
	}
	denying := lint.DenyingLabels(file)
	had := labelsWithEdges(before, denying)
	// At start-up there is no earlier graph, but a wall's history shows that its owners were once there.
	for i, w := range file.Policy.ChineseWalls {
		if before == nil && len(file.Sources) == 0 && history[schema.HistoryLabel(schema.Interested, w.Name)] > 0 {
			maps.Copy(had, wallLabelsIfAllEmpty(view, denying, i))
		}
	}
	for _, label := range s.emptied.update(had, denying, view) {
		s.Log.Warn("a label that a wall or a denial reads has lost every edge, so it holds nobody back; if a file was emptied by mistake, restore it",
			"label", label, "read_by", denying[label])
	}
}

// wallLabelsIfAllEmpty returns the labels that a wall reads if none has an edge. One alone may never have had any.
func wallLabelsIfAllEmpty(view *graph.View, denying map[string]string, wall int) map[string]bool {
	own, empty := maps.Clone(denying), map[string]bool{}
	maps.DeleteFunc(own, func(_, field string) bool { return field != fmt.Sprintf("policy.chinese_walls[%d]", wall) })
	if len(labelsWithEdges(view, own)) == 0 {
		for label := range own {
			empty[label] = true
		}
	}
	return empty
}

func (s *server) warnOfOrphanedWalls(history map[string]int64, declared []pdp.ChineseWall) {
	orphans := map[string]int64{}
	for label, count := range history {
		kind, wall, _ := schema.SplitHistoryLabel(label)
		if (kind == schema.Interested || kind == schema.Blocked) && !slices.ContainsFunc(declared, func(w pdp.ChineseWall) bool { return w.Name == wall }) {
			orphans[wall] += count
		}
	}
	s.metrics.orphanedWall.Set(float64(len(orphans)))
	for _, wall := range slices.Sorted(maps.Keys(orphans)) {
		s.Log.Warn("a wall that has history is not in the policy, so everyone behind it is released; declare it again under this name, or erase its history",
			"wall", wall, "edges", orphans[wall])
	}
}

func (s *server) warnOfOrphanedActions(history map[string]int64, view *graph.View) {
	onceRead, orphans := graph.Reads(view.NoteKeys(store.NoteRead)), 0
	for _, label := range slices.Sorted(maps.Keys(history)) {
		if kind, _, _ := schema.SplitHistoryLabel(label); schema.TakesAction(kind) && onceRead.Has(label) && !view.Setup.Reads.Has(label) {
			orphans++
			s.Log.Warn("history that a policy on this store has read is not read by this one, so it holds nobody to a duty; name the action again, or erase its history",
				"label", label, "edges", history[label])
		}
	}
	s.orphanedActions.Store(int64(orphans))
}

// emptiedLabels are those that a denial reads, that once had edges, and that have had none since.
type emptiedLabels struct {
	mu     sync.Mutex // guards labels
	labels map[string]bool
}

// update returns the labels that have just joined.
func (e *emptiedLabels) update(had map[string]bool, denying map[string]string, view *graph.View) (joined []string) {
	e.mu.Lock()
	defer e.mu.Unlock()
	has, labels := labelsWithEdges(view, denying), map[string]bool{}
	for _, label := range slices.Sorted(maps.Keys(denying)) {
		if !has[label] && (had[label] || e.labels[label]) {
			labels[label] = true
			if !e.labels[label] {
				joined = append(joined, label)
			}
		}
	}
	e.labels = labels
	return joined
}

func (e *emptiedLabels) count(view *graph.View) int {
	e.mu.Lock()
	defer e.mu.Unlock()
	for label := range labelsWithEdges(view, e.labels) {
		delete(e.labels, label)
	}
	return len(e.labels)
}

// labelsWithEdges returns those among some labels that have an edge in a view, which may be nil.
func labelsWithEdges[T any](view *graph.View, among map[string]T) map[string]bool {
	found, sought := map[string]bool{}, map[graph.Key]string{}
	if view == nil {
		return found
	}
	for label := range among {
		if key, used := view.Labels.Find(label); used {
			sought[key] = label
		}
	}
	for e := range view.Edges() {
		if len(sought) == 0 {
			break
		}
		if label, isSought := sought[e.Key]; isSought {
			found[label] = true
			delete(sought, e.Key)
		}
	}
	return found
}
