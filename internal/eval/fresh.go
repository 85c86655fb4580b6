package eval

import (
	"context"
	"errors"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/pip"
)

// The graph lags a little behind a live source. An application that grants access and then sends a request
// expects a permit, so a refusal is final only on a fresh view: one with all that the sources had committed
// when the request arrived. A permit does not wait for that, unless Options.Fresh asks it to.

// UsableView returns the latest view, which may be stale. It waits only while a source or its copy is being replaced.
func UsableView(ctx context.Context, system graph.Viewer) (*graph.View, error) {
	view, err := system.View()
	if err != nil && errors.Is(err, source.ErrSwitching) {
		return FreshView(ctx, system)
	}
	return view, err
}

// FreshView catches up with the live sources, and then returns the latest view.
func FreshView(ctx context.Context, system graph.Viewer) (*graph.View, error) {
	if err := system.CatchUp(ctx, false); err != nil {
		return nil, err
	}
	return system.View()
}

// MayChange reports whether newer relationships could turn the result of an evaluation into a permit.
func MayChange(permitted bool, err error) bool {
	if err != nil {
		return !errors.Is(err, pip.ErrInvalid) && !errors.Is(err, ErrSuperseded)
	}
	return !permitted
}
