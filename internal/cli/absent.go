package cli

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

const (
	// maxAbsentShown is as many as anyone reads, and bounds the calls made for hints.
	maxAbsentShown = 10
	// maxNeighbours is how many relationships of one entity are searched for a hint.
	maxNeighbours = 10_000
)

// warnOfAbsent keeps a misspelt removal from passing for a revocation. It is no error, as a removal may be repeated.
func warnOfAbsent(cmd *cobra.Command, c *client, reply api.Written) {
	if len(reply.Absent) == 0 {
		return
	}
	if reply.Removed == 0 {
		cmd.PrintErrln("warning: nothing was removed")
	} else {
		cmd.PrintErrf("warning: %d removed, and %d not found\n", reply.Removed, len(reply.Absent))
	}
	for _, r := range reply.Absent[:min(len(reply.Absent), maxAbsentShown)] {
		if meant, found := nearestRelationship(cmd.Context(), c, r); found {
			cmd.PrintErrf("  %q is not stored; did you mean %q?\n", r, meant)
		} else {
			cmd.PrintErrf("  %q is not stored\n", r)
		}
	}
	if more := len(reply.Absent) - maxAbsentShown; more > 0 {
		cmd.PrintErrf("  and %d more\n", more)
	}
}

// nearestRelationship looks for one that differs from r by a slip in one end, by its label, or by its direction.
func nearestRelationship(ctx context.Context, c *client, r pip.Relationship) (meant pip.Relationship, found bool) {
	list := func(f pip.Filter) (all []pip.Relationship) {
		// The write is done, so a failure here costs only the hint.
		_ = c.each(ctx, "relationships", f, func(e pip.HistoryEdge) bool {
			all = append(all, e.Relationship)
			return len(all) < maxNeighbours
		})
		return all
	}
	meant, found = nearestBy(r.From, list(pip.Filter{Label: r.Label, To: r.To}), func(e pip.Relationship) string { return e.From })
	if found {
		return meant, true
	}
	meant, found = nearestBy(r.To, list(pip.Filter{From: r.From, Label: r.Label}), func(e pip.Relationship) string { return e.To })
	if found {
		return meant, true
	}
	if others := slices.Concat(list(pip.Filter{From: r.To, Label: r.Label, To: r.From}), list(pip.Filter{From: r.From, To: r.To})); len(others) > 0 {
		return others[0], true
	}
	return meant, false
}

// nearestBy compares ids alone, since the type that they share would make any two look alike.
func nearestBy(entity string, candidates []pip.Relationship, end func(pip.Relationship) string) (pip.Relationship, bool) {
	prefix, byID := schema.TypeOf(entity)+":", map[string]pip.Relationship{}
	for _, candidate := range candidates {
		if id, sameType := strings.CutPrefix(end(candidate), prefix); sameType {
			byID[id] = candidate
		}
	}
	id := strings.TrimPrefix(entity, prefix)
	nearest := problem.Nearest(id, slices.Collect(maps.Keys(byID)))
	meant, found := byID[nearest]
	// Whoever follows the hint revokes someone's access.
	return meant, found && problem.IsSlip(id, nearest)
}
