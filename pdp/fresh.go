package pdp

import (
	"context"
	"errors"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/pip"
)

// With a live source, a refusal is final only on a view that holds all that was committed when the request arrived.

// mayBeBehind reports whether a refusal still has to wait. For a fresh request it waits now, so that a stale permit is never even made.
func (e *Engine) mayBeBehind(ctx context.Context, manner ask.Manner) (bool, error) {
	if manner.Fresh {
		return false, e.system.CatchUp(ctx, true)
	}
	return e.system.Live(), nil
}

// settledView waits out a reload that is replacing the sources, or a source that is replacing its copy.
func (e *Engine) settledView(ctx context.Context) (*graph.View, error) {
	view, err := e.system.View()
	if err != nil && errors.Is(err, source.ErrSwitching) {
		return e.currentView(ctx)
	}
	return view, err
}

// confirm waits for the live sources, and returns errOvertaken if view is then not the latest.
func (e *Engine) confirm(ctx context.Context, view *graph.View) error {
	latest, err := e.currentView(ctx)
	if err == nil && latest != view {
		err = errOvertaken
	}
	return err
}

// mayChange reports whether newer relationships could turn what came of a request into a permit.
func mayChange(permitted bool, err error) bool {
	if err != nil {
		return !errors.Is(err, pip.ErrInvalid) && !errors.Is(err, ErrSuperseded)
	}
	return !permitted
}

// currentView waits for the live sources. A search needs that, as what it leaves out is as good as denied.
func (e *Engine) currentView(ctx context.Context) (*graph.View, error) {
	if err := e.system.CatchUp(ctx, false); err != nil {
		return nil, err
	}
	return e.system.View()
}

// Explain decides as a dry run does, and says why. It always searches the graph;
// CacheHit tells whether Decide would have had to. After an error the outcome is Indeterminate.
func (e *Engine) Explain(ctx context.Context, request Request) (Explanation, error) {
	return e.explainLatest(ctx, request, func(*evaluation) {})
}

// explainLatest shows more each evaluation that it ends, the one that counts last.
func (e *Engine) explainLatest(ctx context.Context, request Request, more func(*evaluation)) (Explanation, error) {
	view, err := e.settledView(ctx)
	if err != nil {
		return Explanation{}, err
	}
	x, err := e.explain(ctx, view, request, more)
	if !e.system.Live() || !mayChange(x.Outcome == Permit, err) {
		return x, err
	}
	switch latest, err := e.currentView(ctx); {
	case err != nil:
		return Explanation{Reason: err.Error()}, err
	case latest != view:
		return e.explain(ctx, latest, request, more)
	}
	return x, err
}
