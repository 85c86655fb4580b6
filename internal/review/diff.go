package review

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/pathcond"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/pdp"
)

// The values of Row.Change. Changed is for a grant that depends on the request in both worlds, and not in the same way.
const (
	Gained  = "gained"
	Lost    = "lost"
	Changed = "changed"
)

// Diff lists the grants that differ between two worlds. "type:*" stands for the entities that neither knows.
func Diff(ctx context.Context, old, next *World, selection Selection, out Output) (summary Summary, err error) {
	actions, err := selection.check(&summary, old, next)
	if err != nil {
		return summary, err
	}
	var listers [2]*Lister
	var subjects []string
	for i, pair := range [...][2]*World{{old, next}, {next, old}} {
		listing := selection.listing(pair[0], actions)
		listing.Beside = pair[1].View
		listers[i], err = NewLister(ctx, pair[0].View, listing)
		if err != nil {
			return summary, err
		}
		defer listers[i].Close()
		subjects = append(subjects, listers[i].Subjects()...)
	}
	slices.Sort(subjects)
	subjects = slices.Compact(subjects)
	c := newComparison(old, next)
	for done, subject := range subjects {
		if err := errors.Join(out.Progress(done, len(subjects)), listers[0].Turn(subject), listers[1].Turn(subject)); err != nil {
			return summary, err
		}
		for _, action := range actions {
			before, beforeErr := listers[0].Grants(action)
			after, afterErr := listers[1].Grants(action)
			if err := cmp.Or(beforeErr, afterErr); err != nil {
				return summary, err
			}
			err := merge(before, after, func(object string, before, after *Grant) error {
				row := Row{Subject: subject, Action: action, Object: object}
				row.Change, row.DependsOn = c.compare(action, before, after)
				if row.Change == "" {
					return nil
				}
				summary.count(row.Change, row.DependsOn)
				return out.Row(row)
			})
			if err != nil {
				return summary, err
			}
		}
	}
	c.note(&summary, "grants")
	return summary, nil
}

// merge visits each object of two sorted lists, with nil for the list that lacks it.
func merge(before, after []Grant, visit func(object string, before, after *Grant) error) (err error) {
	for err == nil && len(before)+len(after) > 0 {
		switch {
		case len(before) > 0 && len(after) > 0 && before[0].Object == after[0].Object:
			if before[0].Doubt != nil || after[0].Doubt != nil {
				err = visit(before[0].Object, &before[0], &after[0])
			}
			before, after = before[1:], after[1:]
		case len(after) == 0 || len(before) > 0 && before[0].Object < after[0].Object:
			err, before = visit(before[0].Object, &before[0], nil), before[1:]
		default:
			err, after = visit(after[0].Object, nil, &after[0]), after[1:]
		}
	}
	return err
}

// A comparison weighs the answers of two worlds.
type comparison struct {
	old, next *World
	sameRules map[[2]string]bool // by action and type
	sameTerms map[string]bool    // by Doubt.On
	// alike counts what is in doubt in both, for what look like the same reasons.
	alike int
}

func newComparison(old, next *World) *comparison {
	return &comparison{old: old, next: next, sameRules: map[[2]string]bool{}, sameTerms: map[string]bool{}}
}

// compare takes nil for what is not permitted. A grant that comes to depend on the request is partly lost.
func (c *comparison) compare(action string, before, after *Grant) (change, on string) {
	switch {
	case before == nil && after == nil:
		return "", ""
	case before == nil:
		return Gained, dependsOn(after.Doubt)
	case after == nil:
		return Lost, dependsOn(before.Doubt)
	case before.Doubt == nil && after.Doubt == nil:
		return "", ""
	case before.Doubt == nil:
		return Lost, after.Doubt.On
	case after.Doubt == nil:
		return Gained, before.Doubt.On
	case *before.Doubt != *after.Doubt || !c.haveSameTerms(after.Doubt.On):
		return Changed, after.Doubt.On
	}
	onlyRego := after.Doubt.On == eval.ErrReadsRequest.Error() && c.next.Check != nil && !c.next.Check.Reads("principals")
	if !onlyRego && !c.haveSameRules(action, schema.TypeOf(after.Object)) {
		return Changed, after.Doubt.On
	}
	c.alike++
	return "", ""
}

// haveSameTerms reports whether the conditions, tokens and Rego that a doubt names are defined alike.
func (c *comparison) haveSameTerms(on string) bool {
	same, known := c.sameTerms[on]
	if known {
		return same
	}
	same = (!strings.Contains(on, eval.ErrReadsRequest.Error()) || c.old.Rego == c.next.Rego) &&
		(!strings.Contains(on, walk.TokenReason) || slices.Equal(c.old.Tokens, c.next.Tokens))
	for name, condition := range c.next.Model.Conditions {
		same = same && (!strings.Contains(on, "condition "+name+":") || digest(condition) == digest(c.old.Model.Conditions[name]))
	}
	c.sameTerms[on] = same
	return same
}

func (c *comparison) haveSameRules(action, typ string) bool {
	key := [2]string{action, typ}
	if _, known := c.sameRules[key]; !known {
		c.sameRules[key] = rulesDigest(c.old.Policy, action, typ) == rulesDigest(c.next.Policy, action, typ)
	}
	return c.sameRules[key]
}

// rulesDigest covers the rules for an action on a type, with the principals and the named paths that they use.
func rulesDigest(spec pdp.Spec, action, typ string) string {
	parts, principals := []any{spec.Matching, spec.Conflict, spec.ChineseWalls}, map[string]bool{}
	for _, r := range spec.Rules {
		if (slices.Contains(r.Actions, action) || slices.Contains(r.Actions, schema.Any)) && (r.Object == schema.Any || schema.TypeOf(r.Object) == typ) {
			parts, principals[r.Principal] = append(parts, r.Principal, r.Object, r.Effect), true
		}
	}
	var paths []string
	for _, p := range spec.Principals {
		if principals[p.Name] || spec.Matching == "first-match" {
			parts = append(parts, p)
			for _, c := range slices.Concat(p.Match, p.Unless) {
				paths = append(paths, c.Path)
			}
		}
	}
	seen := map[string]bool{}
	for i := 0; i < len(paths); i++ {
		e, err := pathcond.Parse(paths[i])
		if err != nil {
			continue // the policy has compiled
		}
		for leaf := range e.Leaves() {
			if text, named := spec.Paths[leaf.Text]; named && !seen[leaf.Text] {
				paths, seen[leaf.Text] = append(paths, text), true
			}
		}
	}
	return digest(parts, paths)
}

func (c *comparison) note(summary *Summary, what string) {
	if c.alike > 0 {
		summary.notef("%d %s depend on the request under both configurations, by the same rules and the same walk, and are not listed", c.alike, what)
	}
	if c.old.Routes != c.next.Routes {
		summary.notef("the routes differ too, and that is not compared; scenarios with request steps can test it")
	}
	if c.old.Rego != "" && c.old.Check == nil {
		summary.notef("the running sidecar's Rego is in neither configuration here, so each of its permits is taken to depend on it")
	}
	if misfits := c.next.View.Misfits - c.old.View.Misfits; misfits > 0 {
		summary.notef("%d more stored relationships do not fit the new model, and no path follows them", misfits)
	}
	if c.next.Sources != "" && c.old.Sources == c.next.Sources && !c.old.View.Setup.Model.Equal(c.next.View.Setup.Model) {
		summary.notef("the sources were not read again, so rows that only the new model admits are missing")
	}
}
