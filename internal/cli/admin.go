package cli

import (
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

const serverUsage = "the API's `URL`, or unix:PATH (default: the configuration's api.listen)"

func relationshipsCommand() *cobra.Command {
	cmd := group("relationships", "Add, remove and list the relationships of a running sidecar")
	r := addRemoteFlags(cmd, serverUsage)
	cmd.AddCommand(
		writeCommand(r, "add", "Add relationships", func(list []api.Edge) api.Write { return api.Write{Add: list} }),
		writeCommand(r, "remove", "Remove relationships that were added through the API", func(list []api.Edge) api.Write { return api.Write{Remove: list} }),
		listCommand(r, "relationships", "--from user:ana"),
	)
	return cmd
}

func historyCommand() *cobra.Command {
	cmd := group("history", "List and erase the history of a running sidecar")
	r := addRemoteFlags(cmd, serverUsage)
	cmd.AddCommand(listCommand(r, "history", "--from user:ana --label 'allowed(*)'"), eraseCommand(r))
	return cmd
}

func writeCommand(r *remote, verb, short string, body func([]api.Edge) api.Write) *cobra.Command {
	cmd := &cobra.Command{
		Use: verb + " FROM LABEL TO", Short: short, Long: short + ", all or none. Doing it twice is no error.", Args: takes(0, 3),
		Example: fmt.Sprintf("  sidecar relationships %[1]s user:ana member team:design\n  sidecar relationships %[1]s --file changes.csv", verb),
	}
	file := cmd.Flags().String("file", "", "take up to 10,000 relationships from a CSV, TSV, YAML or JSON `file`")
	if verb == "add" {
		addTermFlags(cmd)
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		list, err := gather(cmd, r, args, *file)
		if err != nil {
			return err
		}
		c, err := r.connect(cmd)
		if err != nil {
			return err
		}
		var reply api.Written
		if err := c.call(cmd.Context(), http.MethodPost, "/v1/relationships", body(list), &reply); err != nil {
			return err
		}
		cmd.Printf("revision %d\n", reply.Revision)
		warnOfAbsent(cmd, c, reply)
		return nil
	}
	return cmd
}

func gather(cmd *cobra.Command, r *remote, args []string, file string) (list []api.Edge, err error) {
	if (len(args) == 0) == (file == "") {
		return nil, withHelpHint(cmd, errors.New("give either FROM LABEL TO or --file"))
	}
	add := func(a pip.Addition, err error) error {
		if err != nil {
			return err
		}
		edge, err := api.EdgeOf(a)
		// A removal needs no terms.
		if cmd.Name() != "add" {
			edge = api.Edge{Relationship: a.Relationship}
		}
		list = append(list, edge)
		return err
	}
	if file == "" {
		err = add(withTermFlags(cmd, pip.Relationship{From: args[0], Label: args[1], To: args[2]}))
		return list, cmp.Or(checkUTF8(args), err)
	}
	var warnings problem.List
	err = relfile.Read(file, cmd.Name() == "add" && mayHaveConditions(cmd, r), &warnings, func(row relfile.Row) error { return add(additionOf(row)) })
	printAll(cmd.ErrOrStderr(), "warning", warnings.Errors())
	return list, err
}

// checkUTF8 comes before JSON, whose encoder would replace bad bytes and so name another entity.
func checkUTF8(args []string) error {
	for _, arg := range args {
		if !utf8.ValidString(arg) {
			return fmt.Errorf("%q is not UTF-8", arg)
		}
	}
	return nil
}

func addFilterFlags(cmd *cobra.Command) *pip.Filter {
	f := &pip.Filter{}
	cmd.Flags().StringVar(&f.From, "from", "", "only edges from this `entity`")
	cmd.Flags().StringVar(&f.Label, "label", "", "only edges with this `label`")
	cmd.Flags().StringVar(&f.To, "to", "", "only edges to this `entity`")
	return f
}

func listCommand(r *remote, what, example string) *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Print " + what + " as CSV", Example: "  sidecar " + what + " list " + example, Args: takes(0)}
	filter, asJSON := addFilterFlags(cmd), cmd.Flags().Bool("json", false, "print JSON Lines instead")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c, err := r.connect(cmd)
		if err != nil {
			return err
		}
		if what != "history" {
			return listRelationships(cmd.Context(), c, *filter, *asJSON, cmd.OutOrStdout())
		}
		var writeErr error
		if *asJSON {
			lines := json.NewEncoder(cmd.OutOrStdout())
			err = c.each(cmd.Context(), what, *filter, func(e pip.HistoryEdge) bool { writeErr = lines.Encode(e); return writeErr == nil })
			return errors.Join(err, writeErr)
		}
		// No cell can pass for a formula: each starts with a name or a year.
		rows := csv.NewWriter(cmd.OutOrStdout())
		writeErr = rows.Write([]string{"from", "label", "to", "at"})
		err = c.each(cmd.Context(), what, *filter, func(e pip.HistoryEdge) bool {
			return rows.Write([]string{e.From, e.Label, e.To, e.At.Format(time.RFC3339)}) == nil
		})
		if err == nil {
			rows.Flush()
		}
		return errors.Join(err, writeErr, rows.Error())
	}
	return cmd
}

func eraseCommand(r *remote) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "erase",
		Short: "Erase history, which releases someone from a wall or a duty",
		Long:  "Erase the history that the filters select, for good. Look first with the same filters on list.",
		Example: "  sidecar history erase --from user:ana --label 'interested(clients)'\n" +
			"  sidecar history erase --from user:ana --label 'blocked(clients)'",
		Args: takes(0),
	}
	filter := addFilterFlags(cmd)
	cmd.MarkFlagsOneRequired("from", "label", "to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		// An unset shell variable must not widen what is erased.
		for _, name := range []string{"from", "label", "to"} {
			if flag := cmd.Flag(name); flag.Changed && flag.Value.String() == "" {
				return fmt.Errorf("--%s is empty", name)
			}
		}
		c, err := r.connect(cmd)
		if err != nil {
			return err
		}
		var reply api.Erased
		if err := c.patient().call(cmd.Context(), http.MethodDelete, "/v1/history?"+filterQuery(*filter).Encode(), nil, &reply); err != nil {
			return err
		}
		cmd.Printf("erased %d history edges\n", reply.Erased)
		if reply.Erased == 0 {
			cmd.PrintErrln("warning: nothing matched; check the spelling against `sidecar history list`")
		}
		return nil
	}
	return cmd
}
