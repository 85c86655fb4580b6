package lint

import (
	"fmt"
	"math/big"
	"slices"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

func (l *linter) impossiblePaths() {
	g := l.types
	for _, path := range l.paths() {
		l.idleExclusions(path.field, path.expr)
		parts := []*pathcond.Expr{path.expr}
		if path.expr.Op == pathcond.Sequence {
			parts = path.expr.Parts
		}
		steps := make([]relation, len(parts))
		for i, part := range parts {
			steps[i] = g.of(part)
		}
		from, to := g.typesOf(path.from), g.typesOf(path.to)
		failing, before := firstFailure(steps, from, to)
		scope := ""
		if objects := l.objectTypes(path.principal); failing < 0 && (path.to == "" || path.to == "object") && objects.Sign() != 0 {
			to, scope = objects, " for the objects of its principal's rules"
			failing, before = firstFailure(steps, from, to)
		}
		if failing < 0 {
			continue
		}
		found := problem.Problem{Field: path.field, Message: "no graph of this model can satisfy this path" + scope + ": " +
			l.describeFailure(parts, failing, before, steps[failing].from(before), to) + l.suggestReversal(parts, steps, failing, from, to)}
		for leaf := range parts[failing].Leaves() {
			found.Offset = leaf.Column
			break
		}
		l.warnings.Warn(warning.ImpossiblePath, found)
	}
}

// idleExclusions finds a ban that can never apply, such as one that runs the wrong way.
func (l *linter) idleExclusions(field string, e *pathcond.Expr) {
	for i, part := range e.Parts {
		l.idleExclusions(field, part)
		if e.Op != pathcond.Except || i == 0 {
			continue
		}
		if kept := l.types.of(e.Parts[0]); !kept.empty() && l.types.intersection(kept, l.types.of(part)).empty() {
			l.warnings.Warnf(warning.IdleExclusion, field,
				"subtracting %q changes nothing: it never joins the types that %q does", part, e.Parts[0])
		}
	}
}

// objectTypes returns those that the rules for a principal are about.
func (l *linter) objectTypes(principal string) typeSet {
	types := new(big.Int)
	for _, r := range l.policy.Rules {
		if r.Principal == principal {
			types.Or(types, l.types.typesOf(r.Object))
		}
	}
	return types
}

// firstFailure returns the step that leads nowhere, and the types that it starts from; or -1.
func firstFailure(steps []relation, from, to typeSet) (index int, before typeSet) {
	for i, step := range steps {
		reached := step.from(from)
		if i == len(steps)-1 {
			reached = new(big.Int).And(reached, to)
		}
		if reached.Sign() == 0 {
			return i, from
		}
		from = reached
	}
	return -1, nil
}

func (l *linter) describeFailure(parts []*pathcond.Expr, failing int, before, after, to typeSet) string {
	g, step := l.types, fmt.Sprintf("step %d, %q,", failing+1, parts[failing])
	switch {
	case after.Sign() != 0:
		return fmt.Sprintf("%s ends at %s, not at %s", step, g.spell(after), g.spell(to))
	case before.Cmp(g.everyType()) == 0:
		return step + " leads nowhere from any type"
	}
	return fmt.Sprintf("%s leads nowhere from %s", step, g.spell(before))
}

// suggestReversal tries the failing step first, then those before it.
func (l *linter) suggestReversal(parts []*pathcond.Expr, steps []relation, failing int, from, to typeSet) string {
	for i := failing; i >= 0; i-- {
		changed := slices.Clone(steps)
		changed[i] = l.types.reverse(steps[i])
		if still, _ := firstFailure(changed, from, to); still >= 0 {
			continue
		}
		reversed := &pathcond.Expr{Op: pathcond.Reverse, Parts: parts[i : i+1]}
		if parts[i].Op == pathcond.Reverse {
			reversed = parts[i].Parts[0]
		}
		return fmt.Sprintf("; reversing step %d, to %q, would work", i+1, reversed)
	}
	return "; reversing a step would not help"
}
