package cli

import (
	"encoding/csv"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
)

const unsettledPath = "/v1/unsettled"

func unsettledCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "unsettled", Short: "List and end the requests whose answers were not seen", Args: takes(0),
		Long: "List, as CSV and oldest first, the requests that still need a write: their permits stand and their effects wait.\n" +
			"Those in flight are among them. Ask the backend what became of one before you end it.",
		Example: "  sidecar unsettled\n  sidecar unsettled failed 6f1c0a52d3b94e07a8c1f5d2e9b73a40",
	}
	r, asJSON := addRemoteFlags(cmd, serverUsage), new(bool)
	listAll := func(cmd *cobra.Command, _ []string) error { return listUnsettled(cmd, r, *asJSON) }
	list := &cobra.Command{Use: "list", Short: "Print the unsettled requests as CSV", Example: "  sidecar unsettled list --json", Args: takes(0)}
	for _, c := range []*cobra.Command{cmd, list} {
		c.RunE = listAll
		c.Flags().BoolVar(asJSON, "json", false, "print JSON Lines instead")
	}
	cmd.AddCommand(list,
		entryCommand(r, "show", "Print the effects that wait for a request", http.MethodGet, nil),
		entryCommand(r, "succeeded", "Apply the effects of a request that the backend carried out", http.MethodPost, api.Settle{Succeeded: new(true)}),
		entryCommand(r, "failed", "End a request that did nothing, and withdraw its permit if its route can", http.MethodPost, api.Settle{Succeeded: new(false)}),
		entryCommand(r, "drop", "Drop a request from the list, and change nothing", http.MethodDelete, nil),
	)
	return cmd
}

func listUnsettled(cmd *cobra.Command, r *remote, asJSON bool) error {
	c, err := r.connect(cmd)
	if err != nil {
		return err
	}
	var reply api.UnsettledList
	if err := c.call(cmd.Context(), http.MethodGet, unsettledPath, nil, &reply); err != nil {
		return err
	}
	if reply.More > 0 {
		cmd.PrintErrf("warning: %d younger entries are left out\n", reply.More)
	}
	// No cell can pass for a formula: each starts with a name, a digit or a year.
	rows, lines := [][]string{{"decision_id", "subject", "object", "action", "at"}}, json.NewEncoder(cmd.OutOrStdout())
	for _, u := range reply.Unsettled {
		if !asJSON {
			rows = append(rows, []string{u.ID, u.Subject, u.Object, u.Action, u.At.Format(time.RFC3339)})
		} else if err := lines.Encode(u); err != nil {
			return err
		}
	}
	if asJSON {
		return nil
	}
	return csv.NewWriter(cmd.OutOrStdout()).WriteAll(rows)
}

func entryCommand(r *remote, verb, short, method string, body any) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " DECISION_ID", Short: short, Example: "  sidecar unsettled " + verb + " 6f1c0a52d3b94e07a8c1f5d2e9b73a40", Args: takes(1)}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := r.connect(cmd)
		if err != nil {
			return err
		}
		var reply json.RawMessage
		var settled api.Settled
		if err := c.call(cmd.Context(), method, unsettledPath+"/"+url.PathEscape(args[0]), body, &reply); err != nil {
			return err
		}
		switch err = json.Unmarshal(reply, &settled); {
		case err != nil:
		case method == http.MethodGet:
			pretty := json.NewEncoder(cmd.OutOrStdout())
			pretty.SetIndent("", "  ")
			err = pretty.Encode(reply)
		case settled.Withdrawn:
			cmd.Println("ended; the permit is withdrawn")
		default:
			cmd.Println("ended; the permit stands")
		}
		return err
	}
	return cmd
}
