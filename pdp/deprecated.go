package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/eval/explain"
	"github.com/rppm/rppm/internal/store"
)

// System returns the inner workings of the engine's graph.
//
// Deprecated: Use the pip.Graph that was given to New.
func (e *Engine) System() graph.System { return e.system }

// Reads returns the history labels that the policy reads.
//
// Deprecated: Use [Policy.HistoryLabels].
func (p *Policy) Reads() graph.Reads { return p.reads }

// Standings returns, for each wall, an entity's owners, classes and interests, and the owners that are closed to it.
//
// Deprecated: Use [Engine.Explain] to learn whether a wall denies a request, and pip.Graph.History to list interests.
func (e *Engine) Standings(ctx context.Context, entity string) ([]explain.Standing, error) {
	return explain.Standings(ctx, e.system, entity)
}

// ExplainFully is Explain, and also says why each principal that could have allowed the request did not.
//
// Deprecated: Use [Engine.ExplainDenial].
func (e *Engine) ExplainFully(ctx context.Context, request Request) (Explanation, whyNot, error) {
	x, err := explain.Request(ctx, e.system, request.internal(), explain.Full)
	why := whyNot{Unknown: x.Unknown}
	for _, m := range x.Missed {
		miss := fullMiss{
			Principal: m.Principal, Rule: m.Rule, Kind: m.Kind, Path: m.Path, From: m.From, To: m.To, Reason: m.Reason,
			Forward: frontierOf(m.Forward), Backward: frontierOf(m.Backward), Lapsed: m.Lapsed,
		}
		if m.Walk != nil {
			miss.Walk = new(walkOf(*m.Walk))
		}
		for _, edge := range m.History {
			r := store.Relationship(edge.Relationship)
			miss.History = append(miss.History, record{Record: store.Record{Relationship: r, At: edge.At}, Edge: r})
		}
		why.Missed = append(why.Missed, miss)
	}
	return explanationOf(x), why, err
}

// These keep the shape of ExplainFully's result, in which each walk is a Walk.
type (
	whyNot struct {
		Unknown []explain.UnknownEntity
		Missed  []fullMiss
	}
	fullMiss struct {
		Principal                    string
		Rule                         int
		Kind, Path, From, To, Reason string
		Walk                         *Walk
		History                      []record
		Forward, Backward            *frontier
		Lapsed                       []explain.Lapsed
	}
	record struct {
		store.Record
		Edge store.Relationship `json:"-"`
	}
	frontier struct {
		explain.Frontier
		Walk Walk `json:"walk"`
	}
)

func frontierOf(f *explain.Frontier) *frontier {
	if f == nil {
		return nil
	}
	return &frontier{Frontier: *f, Walk: walkOf(f.Walk)}
}
