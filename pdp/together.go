package pdp

import (
	"context"
	"errors"
	"fmt"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/pip"
)

// maxChecks bounds how long one decision can keep all other commits waiting.
const maxChecks = 1000

// DecideTogether makes one decision of up to 1,000 checks, such as reading one folder and writing to another.
// They must agree in Subject and DryRun. They run in order, and each sees the history that the earlier ones would record.
//
// The outcome is Permit only if every check is permitted, and all those permits are then recorded. Otherwise none is.
// The decision and the index are those of the first check that is not permitted, or else of the last.
// As with Decide, there is an error exactly when the outcome is Indeterminate. The index is then -1.
func (e *Engine) DecideTogether(ctx context.Context, checks []Request) (decision Decision, index int, err error) {
	if err := checkTogether(checks); err != nil {
		return Decision{}, -1, fmt.Errorf("%w: %w", pip.ErrInvalid, err)
	}
	decisions, err := e.DecideWith(ctx, checks, eval.Options{})
	if err != nil {
		return Decision{}, -1, err
	}
	last := len(decisions) - 1
	return decisions[last], last, nil
}

func checkTogether(checks []Request) error {
	if len(checks) == 0 {
		return errors.New("a decision needs at least one check")
	}
	if len(checks) > maxChecks {
		return fmt.Errorf("the decision has %d checks; the limit is %d", len(checks), maxChecks)
	}
	for i := range checks {
		if checks[i].Subject != checks[0].Subject || checks[i].DryRun != checks[0].DryRun {
			return fmt.Errorf("check %d differs from the first in Subject or DryRun", i)
		}
	}
	return nil
}
