package pdp

import (
	"context"
	"fmt"
	"slices"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
)

// WithPaths returns the policy with more paths compiled, for requirements to name.
// Its signature holds an internal type, so it is outside the compatibility promise.
func (p *Policy) WithPaths(paths []ask.Path) (*Policy, error) {
	return p.recompile(graph.NewLabels(), slices.Concat(p.outside, paths))
}

func (c *compiler) compileOutsidePaths() {
	c.required = map[string]*walk.Program{}
	for _, path := range c.outside {
		c.required[path.Text] = c.program(path.Field, path.Text)
	}
}

// require turns a permit into a denial unless each requirement holds.
func (v *evaluation) require(ctx context.Context, requirements []ask.Requirement) error {
	defer v.release()
	for i := 0; i < len(requirements) && v.Outcome == Permit; i++ {
		r := requirements[i]
		program := v.policy.required[r.Path]
		if program == nil {
			return fmt.Errorf("%s: the policy was not given the path %q", r.Name, r.Path)
		}
		if err := v.prepare(ctx); err != nil {
			return err
		}
		v.matcher.Refill(v.policy.budget)
		holds, err := v.matcher.Connects(program, v.matcher.Node(r.From), v.matcher.Node(r.To))
		if err != nil {
			return fmt.Errorf("checking %s: %w", r.Name, err)
		}
		if !holds {
			v.Outcome, v.DecidedBy = Deny, r.Name
		}
	}
	return nil
}

// refuseAnonymous turns a permit into a denial if a duty or a wall applies to it.
func (v *evaluation) refuseAnonymous() {
	if v.Outcome != Permit {
		return
	}
	if i := slices.IndexFunc(v.plan.duties, func(d *duty) bool { return d.object.fits(v.request.Object) }); i >= 0 {
		v.Outcome, v.DecidedBy = Deny, v.plan.duties[i].name
	} else if v.behind != nil {
		v.Outcome, v.DecidedBy = Deny, v.behind.name
	}
}
