package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/source/relay"
)

// shownEdges is how many of a relayed table's edges are shown, and how many of its misfits.
const shownEdges = 3

// A tally counts edges, and keeps the first few.
type tally struct {
	count int
	shown []string
}

func (t tally) with(spell func() string) tally {
	t.count++
	if t.count <= shownEdges {
		t.shown = append(t.shown, spell())
	}
	return t
}

// checkRelayed is checkSource for a source that comes from a relay. The database's set-up is for the relay to check.
func checkRelayed(cmd *cobra.Command, plan *relay.Plan) (usable, fits bool) {
	say := func(format string, args ...any) { cmd.Println(printable(fmt.Sprintf(format, args...))) }
	say("source %s, from the relay %s", plan.Name, plan.Address)
	edges, misfits := map[string]tally{}, map[string]tally{}
	copied, err := relay.Read(cmd.Context(), plan, func(table string, misfit error) { misfits[table] = misfits[table].with(misfit.Error) })
	if err != nil {
		say("  error: %v", err)
		return false, false
	}
	for h := range copied.All() {
		table := copied.Tables[h.Holder]
		edges[table] = edges[table].with(func() string { return spellHolding(h) })
	}

	for _, table := range copied.Tables {
		say("  %s: %d edges, %d misfits", table, edges[table].count, misfits[table].count)
		for _, edge := range edges[table].shown {
			say("    %s", edge)
		}
		for _, misfit := range misfits[table].shown {
			say("    misfit: %s", misfit)
		}
	}
	if copied.AtIntervals {
		say("  note: the relay reads the tables at intervals, so denials do not wait")
	}
	if len(misfits) > 0 {
		say("  warning: some edges do not fit this model, and any bans among them are not in force")
		return true, false
	}
	say("  ok")
	return true, true
}
