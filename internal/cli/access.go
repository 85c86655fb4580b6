package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/review"
)

func addSelectionFlags(cmd *cobra.Command) *review.Selection {
	s := &review.Selection{}
	cmd.Flags().StringVar(&s.Subject, "subject", "", "only this `entity`, or type:*, as the subject")
	cmd.Flags().StringVar(&s.Action, "action", "", "only this `action`")
	cmd.Flags().StringVar(&s.Object, "object", "", "only this `entity`, or type:*, as the object")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		return refuseEmpty(cmd, "subject", "action", "object", "server")
	}
	return s
}

// refuseEmpty keeps an unset shell variable from asking another question.
func refuseEmpty(cmd *cobra.Command, names ...string) error {
	for _, name := range names {
		if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
			return fmt.Errorf("--%s is empty", name)
		}
	}
	return nil
}

func accessCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "access",
		Short: "List who may do what",
		Long: `Print every subject, action and object that would be permitted now, among the known entities. It records nothing.

A grant that depends on a request's token, context or body is marked in the column depends_on.
With --via, what a token's relationship gives to anyone is listed once, for type:*, and not for each subject.
It decides from the files, and one reading of any sources, unless --server names a running sidecar.`,
		Example: "  sidecar access --subject 'user:*' > access.csv\n  sidecar access --server http://127.0.0.1:8181 --object doc:plan",
		Args:    takes(0),
	}
	r, selection := addRemoteFlags(cmd, stateUsage), addSelectionFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines instead of CSV")
	cmd.Flags().BoolVar(&selection.Via, "via", false, "add the column via: the principal, and the first relationship of its walk")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		start := func(marks bool) *table {
			t := newTable(cmd, *asJSON, marks, "subject", "action", "object")
			if selection.Via {
				t.addVia()
			}
			return t
		}
		if r.server != "" {
			return accessFromServer(cmd, r, *selection, start)
		}
		book, facts, err := fromFiles(cmd)
		if err != nil {
			return err
		}
		world, err := review.Build(cmd.Context(), book, facts)
		if err != nil {
			return err
		}
		t := start(book.MayDepend())
		return t.end(review.Access(cmd.Context(), world, *selection, t.output()))
	}
	return cmd
}

func accessFromServer(cmd *cobra.Command, r *remote, s review.Selection, start func(marks bool) *table) error {
	c, err := r.connect(cmd)
	if err != nil {
		return err
	}
	query := url.Values{"subject": {s.Subject}, "action": {s.Action}, "object": {s.Object}}
	if s.Via {
		query.Set("via", "true") // an older sidecar refuses the parameter
	}
	response, err := c.patient().open(cmd.Context(), http.MethodGet, "/v1/access?"+query.Encode(), nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	t, lines := start(response.Header.Get(api.MayDependHeader) != ""), json.NewDecoder(response.Body)
	for sofar := (review.Summary{}); ; {
		var line api.Line
		switch err = lines.Decode(&line); {
		case err != nil:
			err = fmt.Errorf("the sidecar's answer broke off: %w", err)
		case line.End != nil:
			return t.end(*line.End, nil)
		case line.Progress != nil:
			err = t.progress(line.Progress.Done, line.Progress.Total)
		case line.Row != nil:
			sofar.Count, err = sofar.Count+1, t.row(*line.Row)
		default:
			err = errors.New(line.Error)
		}
		if err != nil {
			return t.end(sofar, err)
		}
	}
}

func diffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "diff NEW.yaml",
		Short: "List the access that a new configuration would give and take away",
		Long: `Compare the grants under the configuration of -c, or under that of the sidecar that --server names,
with those under a new configuration and its relationship files. It records nothing.

The exit status is 0 if there is no difference, 1 if there is some, and 2 for an error.`,
		Example: "  sidecar diff -c main/sidecar.yaml branch/sidecar.yaml\n  sidecar diff --server http://127.0.0.1:8181 --subject 'user:*' sidecar.yaml",
		Args:    takes(1),
	}
	r, selection := addRemoteFlags(cmd, stateUsage), addSelectionFlags(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON Lines instead of CSV")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		old, next, err := twoWorlds(cmd, r, args[0], time.Time{})
		if err != nil {
			return err
		}
		t := newTable(cmd, *asJSON, old.MayDepend() || next.MayDepend(), "change", "subject", "action", "object")
		out, tally := t.output(), review.Tally{}
		out.Row = func(row review.Row) error {
			tally.Add(row)
			return t.row(row)
		}
		summary, err := review.Diff(cmd.Context(), old, next, *selection, out)
		if err := t.end(summary, err); err != nil {
			return err
		}
		return sumUp(cmd, summary, tally, "")
	}
	return cmd
}

// sumUp ends a comparison with the status that says whether there was a difference.
func sumUp(cmd *cobra.Command, summary review.Summary, tally review.Tally, lead string) error {
	cmd.PrintErrf("%s%d gained, %d lost", lead, summary.Gained, summary.Lost)
	if summary.Changed > 0 {
		cmd.PrintErrf(", %d changed", summary.Changed)
	}
	cmd.PrintErr("\n" + tally.Text())
	if summary.Count > 0 {
		return errSaid
	}
	return nil
}
