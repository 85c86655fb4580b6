package pdp

import "github.com/rppm/rppm/internal/engine/graph"

// System returns the graph that the engine decides on.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (e *Engine) System() graph.System { return e.system }

// Reads returns the history labels that the policy reads. The slice is shared: do not change it.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) Reads() graph.Reads { return p.reads }

// HistoryLabels returns the history labels that the policy reads. The slice is shared: do not change it.
func (p *Policy) HistoryLabels() []string { return p.reads }
