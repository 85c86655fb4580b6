package cli

import (
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/review"
)

func changesCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "changes",
		Short: "List who changed which relationships, and when",
		Long: `Print a running sidecar's change trail, oldest first: the relationships that were added to its
store or removed, and the erasures of history. Changes to files and sources are not in it.`,
		Example: "  sidecar changes --entity user:ana\n  sidecar changes --by provisioning --since 2026-03-01 --follow",
		Args:    takes(0),
		PreRunE: func(cmd *cobra.Command, _ []string) error {
			return refuseEmpty(cmd, "from", "label", "to", "entity", "by", "since")
		},
	}
	r, filter, flags := addRemoteFlags(cmd, serverUsage), addFilterFlags(cmd), cmd.Flags()
	more := map[string]*string{
		"entity": flags.String("entity", "", "only edges with this `entity` at either end"),
		"by":     flags.String("by", "", "only the changes of this `author`, such as a token's name"),
		"since":  flags.String("since", "", "only changes from this `time` or date on"),
	}
	follow, asJSON := flags.BoolP("follow", "f", false, "go on printing changes as they come"), flags.Bool("json", false, "print JSON Lines instead of CSV")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := r.connect(cmd)
		if err != nil {
			return err
		}
		query := filterQuery(*filter)
		for key, value := range more {
			query.Set(key, *value)
		}
		t := newTable(cmd, *asJSON, false, "revision", "at", "op", "from", "label", "to", "by", "expires", "condition", "params")
		for sofar := (review.Summary{}); ; {
			page, err := nextChanges(cmd, c, query, *follow && query.Has("page_token"))
			if err != nil {
				return t.end(sofar, err)
			} else if page.Pruned {
				cmd.PrintErrln("note: changes.retention has pruned the start of the trail")
			}
			t.header()
			for _, change := range page.Changes {
				sofar.Count, err = sofar.Count+1, errors.Join(err, t.change(change))
			}
			if err = errors.Join(err, t.out.Flush()); err != nil || !page.More && !*follow {
				return t.end(sofar, err)
			}
			query.Set("page_token", page.Next)
			if !page.More {
				query.Set("wait", "25s")
			}
		}
	}
	return cmd
}

// nextChanges can wait out a restart or an outage, since the page token keeps the reader's place.
func nextChanges(cmd *cobra.Command, c *client, query url.Values, persist bool) (api.Changes, error) {
	for warned := false; ; warned = true {
		var page api.Changes
		err := c.call(cmd.Context(), http.MethodGet, "/v1/changes?"+query.Encode(), nil, &page)
		refused, answered := errors.AsType[*refusal](err)
		switch {
		case answered && refused.status == http.StatusGone:
			cause, _, _ := strings.Cut(refused.text, ";") // the rest is advice for a program
			return page, errors.New(cause + "; run the command again to read the trail as it is now")
		case err == nil || !persist || answered && refused.status < http.StatusInternalServerError || cmd.Context().Err() != nil:
			return page, err
		case !warned:
			cmd.PrintErrf("warning: %v; trying again every second\n", err)
		}
		select {
		case <-time.After(time.Second):
		case <-cmd.Context().Done():
		}
	}
}

func (t *table) change(c review.Change) error {
	if t.lines != nil {
		return t.lines.Encode(c)
	}
	expires := ""
	if !c.Expires.IsZero() {
		expires = c.Expires.Format(time.RFC3339)
	}
	return t.cells(strconv.FormatUint(c.Revision, 10), c.At.Format(time.RFC3339), c.Op, c.From, c.Label, c.To, c.By, expires, c.Condition, string(c.Params), "")
}
