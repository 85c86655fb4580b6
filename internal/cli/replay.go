package cli

import (
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/review"
)

func replayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay NEW.yaml LOG...",
		Short: "List the logged requests that a new configuration would answer differently",
		Long: `Decide the requests of some decision logs again, in order, under the configuration of -c (or that of the
sidecar that --server names) and under a new one. Each gathers its own history, in memory; nothing is recorded.
A log may be gzipped, and - is standard input.

The exit status is 0 if there is no difference, 1 if there is some, and 2 for an error.`,
		Example: "  sidecar replay new.yaml decisions.log decisions.log.1.gz\n  kubectl logs app -c rppm | sidecar replay --server http://127.0.0.1:8181 new.yaml -",
		Args: func(cmd *cobra.Command, args []string) error {
			return takes(max(2, len(args)))(cmd, args)
		},
		PreRunE: func(cmd *cobra.Command, _ []string) error { return refuseEmpty(cmd, "server") },
	}
	r := addRemoteFlags(cmd, stateUsage)
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines instead of CSV")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return withLogs(cmd, args[1:], func(opened []*review.Log) error {
			logs, err := review.MergeLogs(opened)
			if err != nil {
				return err
			}
			// Later history is what these very requests left.
			old, next, err := twoWorlds(cmd, r, args[0], logs.Start())
			if err != nil {
				return err
			}
			t := newTable(cmd, *asJSON, old.MayDepend() || next.MayDepend(), "change", "subject", "action", "object", "time", "decision_id", "old", "new")
			tally := review.Tally{}
			sum, err := review.Replay(cmd.Context(), old, next, logs, t.progress, func(d review.Difference) error {
				tally.Add(d.Row)
				if *asJSON {
					return t.lines.Encode(d)
				}
				return t.cells(d.Change, d.Subject, d.Action, d.Object, d.Time.Format(time.RFC3339Nano), d.ID, d.Old, d.New, d.DependsOn)
			})
			if err := t.end(sum.Summary, err); err != nil {
				return err
			}
			return sumUp(cmd, sum.Summary, tally, fmt.Sprintf("replayed %d requests: ", sum.Requests))
		})
	}
	return cmd
}

func withLogs(cmd *cobra.Command, paths []string, use func([]*review.Log) error) error {
	var logs []*review.Log
	for i, path := range paths {
		source := cmd.InOrStdin()
		// Requests that came twice would look like second payments.
		if slices.ContainsFunc(paths[:i], func(other string) bool { return other == path || sameFile(other, path) }) {
			return fmt.Errorf("%s is given twice", path)
		} else if path != "-" {
			file, err := os.Open(path)
			if err != nil {
				return err
			}
			defer file.Close()
			source = file
		}
		log, err := review.OpenLog(path, source)
		if err != nil {
			return err
		}
		logs = append(logs, log)
	}
	return use(logs)
}
