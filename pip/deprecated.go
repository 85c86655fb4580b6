package pip

import (
	"context"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/store"
)

// WriteAndCount is WriteEdges, and says what changed.
//
// Deprecated: Use [Graph.Apply].
func (g *Graph) WriteAndCount(ctx context.Context, add []Addition, remove []Relationship) (Tally, error) {
	return g.Apply(ctx, Change{Add: add, Remove: remove})
}

// WriteIf is WriteAndCount with preconditions.
//
// Deprecated: Use [Graph.Apply].
func (g *Graph) WriteIf(ctx context.Context, present, absent []store.Filter, add []Addition, remove []Relationship) (Tally, error) {
	change := Change{Add: add, Remove: remove}
	for _, f := range present {
		change.IfPresent = append(change.IfPresent, Filter(f))
	}
	for _, f := range absent {
		change.IfAbsent = append(change.IfAbsent, Filter(f))
	}
	return g.Apply(ctx, change)
}

// RemoveSelected removes the stored relationships that a filter selects.
//
// Deprecated: Use [Graph.RemoveAll].
func (g *Graph) RemoveSelected(ctx context.Context, filter store.Filter) (Tally, error) {
	return g.RemoveAll(ctx, Filter(filter))
}

// Check returns the edge as stores keep it, or why it does not fit a model.
//
// Deprecated: Its types are internal. A write checks each edge, and fails with [ErrInvalid].
func (e Edge) Check(model *schema.Model) (packedEdge, error) {
	packed, err := e.Pack()
	if err != nil {
		return packed, err
	}
	return packed, model.CheckConditional(e.From, e.Label, e.To, packed.Condition, packed.Params)
}

// Pack returns the edge as stores keep it.
//
// Deprecated: Its result is internal. Use the fields of the Edge.
func (e Edge) Pack() (packedEdge, error) {
	packed, err := e.pack()
	return packedEdge{packed.Relationship, packed.Terms, packed.Relationship}, err
}

// A packedEdge keeps the shape that the result of Pack has always had.
type packedEdge struct {
	store.Relationship
	store.Terms
	Edge store.Relationship `json:"-"`
}
