package cli

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/edgecodec"
	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/source/relfile"
	"github.com/rppm/rppm/internal/text/instant"
	"github.com/rppm/rppm/internal/text/strictjson"
	"github.com/rppm/rppm/pip"
)

var termFlags = []string{"expires", "condition", "params"}

func addTermFlags(cmd *cobra.Command) {
	cmd.Flags().String("expires", "", "end the relationship at this `time`, such as 2027-03-05T17:00:00Z; never clears it")
	cmd.Flags().String("condition", "", "put it in force only under the condition of this `name`; null clears it")
	cmd.Flags().String("params", "", "the condition's stored parameters, as a `JSON` object; null clears them")
	for _, name := range termFlags {
		cmd.MarkFlagsMutuallyExclusive("file", name)
	}
}

// withTermFlags refuses an empty flag: an unset shell variable must not make a grant permanent.
func withTermFlags(cmd *cobra.Command, r pip.Relationship) (a pip.Addition, err error) {
	a.Relationship = r
	given := map[string]string{}
	for _, name := range termFlags {
		if flag := cmd.Flag(name); flag != nil && flag.Changed {
			given[name] = strings.TrimSpace(flag.Value.String())
			if given[name] == "" {
				return a, errors.New("--" + name + " is empty")
			}
		}
	}
	if a.Expires, err = instant.Expiry(given["expires"]); err != nil {
		return a, err
	}
	a.ClearExpires = given["expires"] != "" && a.Expires.IsZero()
	a.ClearCondition = given["condition"] == "null"
	if !a.ClearCondition {
		a.Condition = given["condition"]
	}
	if given["params"] != "" {
		value, err := strictjson.Whole([]byte(given["params"]))
		a.Params, _ = value.(map[string]any)
		if err != nil || a.Params == nil && value != nil {
			return a, errors.New(`--params takes a JSON object, such as '{"limit": 3}'`)
		}
		a.ClearParams = len(a.Params) == 0
	}
	return a, nil
}

// mayHaveConditions is false only if a configuration at hand shows that the columns condition and params are notes.
func mayHaveConditions(cmd *cobra.Command, r *remote) bool {
	if r.server != "" {
		return true
	}
	file, err := readSettings(cmd, settings.ForModel)
	return err != nil || len(file.Model.Conditions) > 0
}

func additionOf(row relfile.Row) (pip.Addition, error) {
	edge, err := edgecodec.Unpack(row.Edge)
	return pip.Addition{Edge: edge, ClearExpires: row.NullExpires, ClearCondition: row.NullCondition, ClearParams: row.NullParams}, err
}

// eachEdge is client.each for relationships with their terms.
func (c *client) eachEdge(ctx context.Context, f pip.Filter, visit func(api.Edge) bool) error {
	return eachListed(ctx, c, "relationships", f, visit)
}

// termCells gives expires, condition and params as a table spells them.
func termCells(e api.Edge) []string {
	return []string{strings.Trim(string(e.Expires), `"`), strings.Trim(string(e.Condition), `"`), string(e.Params)}
}

// listRelationships prints the columns for terms only if some row has any, so it reads all rows first.
func listRelationships(ctx context.Context, c *client, f pip.Filter, asJSON bool, out io.Writer) error {
	if asJSON {
		var writeErr error
		lines := json.NewEncoder(out)
		err := c.eachEdge(ctx, f, func(e api.Edge) bool { writeErr = lines.Encode(e); return writeErr == nil })
		return errors.Join(err, writeErr)
	}
	// No cell can pass for a formula: each starts with a name, a year or a brace.
	rows, width := [][]string{slices.Concat([]string{"from", "label", "to"}, termFlags)}, 3
	err := c.eachEdge(ctx, f, func(e api.Edge) bool {
		rows = append(rows, append([]string{e.From, e.Label, e.To}, termCells(e)...))
		if e.Condition != nil {
			width = 6
		} else if e.Expires != nil {
			width = max(width, 4)
		}
		return true
	})
	if err != nil {
		return err
	}
	for i := range rows {
		rows[i] = rows[i][:width]
	}
	return csv.NewWriter(out).WriteAll(rows)
}

// drawnWithTerms writes an edge's terms into its label.
func drawnWithTerms(e api.Edge) pip.HistoryEdge {
	cells := termCells(e)
	if cells[1] != "" {
		e.Label += " with " + cells[1]
	}
	if cells[0] != "" {
		e.Label += " until " + cells[0]
	}
	return pip.HistoryEdge{Relationship: e.Relationship}
}

func remoteEdges(c *client) edgeSource {
	return func(ctx context.Context, what string, f pip.Filter, visit func(pip.HistoryEdge) bool) error {
		if what == "history" {
			return c.each(ctx, what, f, visit)
		}
		return c.eachEdge(ctx, f, func(e api.Edge) bool { return visit(drawnWithTerms(e)) })
	}
}
