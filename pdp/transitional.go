package pdp

import (
	"context"

	"github.com/rppm/rppm/internal/eval"
)

// DecideAll forwards to DecideWith.
func (e *Engine) DecideAll(ctx context.Context, checks []Request, options ...eval.Options) ([]Decision, error) {
	return e.DecideWith(ctx, checks, append(options, eval.Options{})[0])
}
