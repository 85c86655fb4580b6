package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/pip"
)

// An Engine makes decisions. It is safe for concurrent use.
type Engine struct {
	system    graph.System
	cache     *cache     // nil when caching is off
	preemptor *preemptor // nil unless configured
	paging    paging
	stop      func()
}

// New puts a policy in force on a graph, loading the history that the policy reads.
// Close the engine before the graph.
func New(ctx context.Context, g *pip.Graph, policy *Policy, options CacheOptions) (*Engine, error) {
	if err := options.Check(policy); err != nil {
		return nil, err
	}
	e := &Engine{system: g.System(), cache: newCache(options)}
	if err := e.Reload(ctx, policy, nil); err != nil {
		return nil, err
	}
	e.stop = e.startUpkeep(options)
	return e, nil
}

// Reload replaces the policy, its model and, unless files is nil, the files'
// relationships, in one step. After an error the old ones are still in force.
func (e *Engine) Reload(ctx context.Context, policy *Policy, files *pip.Files) error {
	var view *graph.View
	if files != nil {
		view = files.View()
	}
	bound, err := policy.bind(e.system.Labels())
	if err != nil {
		return err
	}
	bound.Cached = e.cache.has
	if err := e.system.Reconfigure(ctx, bound.Setup(), view); err != nil {
		return err
	}
	e.cache.adopt(bound)
	e.paging.clear()
	return nil
}

// Close stops the engine's background work.
func (e *Engine) Close() { e.stop() }
