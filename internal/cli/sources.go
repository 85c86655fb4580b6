package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"
	"unicode"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

func sourcesCommand() *cobra.Command {
	check := &cobra.Command{
		Use:   "check",
		Short: "Check that each database is set up to be a source",
		Long: `Connect to each source, verify its rights and settings, and read its tables once.
Show a few edges of each table, and the SQL that an administrator has to run, if any.
For a source that comes from a relay, take one copy from the relay.

It changes nothing, and makes no replication slot. The exit status is 1 if a source cannot be used.`,
		Args: takes(0),
	}
	strict := check.Flags().Bool("strict", false, "exit with 1 if a row does not fit, too")
	check.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := config.LoadFor(configPath(cmd), settings.ForSources)
		if err != nil {
			return err
		}
		var checks []func() (usable, fits bool)
		for _, plan := range cfg.Parts().Databases {
			checks = append(checks, func() (bool, bool) { return checkSource(cmd, plan) })
		}
		for _, plan := range cfg.Parts().Relayed {
			checks = append(checks, func() (bool, bool) { return checkRelayed(cmd, plan) })
		}
		if len(checks) == 0 {
			return errors.New(configPath(cmd) + " has no sources")
		}
		for i, check := range checks {
			if i > 0 {
				cmd.Println()
			}
			if usable, fits := check(); !usable || *strict && !fits {
				err = errSaid
			}
		}
		return err
	}
	return group("sources", "Work with the databases that hold relationships", check)
}

// commandLog is for the progress and the warnings of a command that reads a source.
func commandLog(cmd *cobra.Command) *slog.Logger {
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
}

func checkSource(cmd *cobra.Command, plan *mapping.Plan) (usable, fits bool) {
	// Rows, names and a server's messages are not ours, and must not steer the terminal.
	say := func(format string, args ...any) { cmd.Println(printable(fmt.Sprintf(format, args...))) }
	if plan.Publication == "" {
		say("source %s, read every %s", plan.Name, plan.Every)
	} else {
		say("source %s, followed live through the publication %s", plan.Name, plan.Publication)
	}
	report, err := sqlsource.Check(cmd.Context(), plan, commandLog(cmd))
	if err != nil {
		say("  error: %s", oneLine(err.Error()))
		return false, false
	}
	fits = true
	for _, t := range report.Tables {
		say("  %s: %d rows, %d edges, %d misfits", t.Name, t.Rows, t.Edges, t.Misfits)
		for _, sample := range t.Samples {
			say("    %s", spellHolding(sample))
		}
		for _, misfit := range t.Problems {
			say("    misfit: %v", misfit)
		}
		if t.UnreadList != "" {
			say("    %s is one entity, as its column holds text; to make an edge for each element, split it in a query", t.UnreadList)
		}
		fits = fits && t.Misfits == 0 && t.UnreadList == ""
	}
	for _, note := range report.Notes {
		say("  note: %s", note)
	}
	for _, flaw := range report.Flaws {
		say("  error: %s", oneLine(flaw.Problem))
	}
	mend := report.Statements()
	switch {
	case len(mend) > 0:
		cmd.Print("\nAn administrator of the database has to run this, in this order:\n\n")
		for _, statement := range mend {
			say("  %s", statement)
		}
	case len(report.Flaws) == 0 && fits:
		say("  ok")
	case len(report.Flaws) == 0:
		say("  warning: some rows do not fit, and any bans in them may not be in force")
	}
	return len(report.Flaws) == 0, fits
}

func spellHolding(h source.Holding) string {
	text := h.From + " " + h.Label + " " + h.To
	for _, c := range h.Copies {
		if c.Unknown {
			text += " (unknown)"
		} else if !c.Expires.IsZero() {
			text += " (expires " + c.Expires.Format(time.RFC3339) + ")"
		}
	}
	return text
}

// oneLine is for a driver's error, which has a line for each address that it tried.
func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
