package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/review"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/pdp"
)

// explainDecision shows a logged decision beside today's answer. Its status is that of the logged outcome.
func explainDecision(cmd *cobra.Command, r *remote, id string, paths []string, context string, asJSON bool) error {
	past, err := findDecision(cmd, id, paths)
	if err != nil {
		return err
	}
	logged := past.Logged
	if logged.Asked() {
		check := logged.Deciding()
		x, basis, err := explain(cmd, r, []string{logged.Subject, check.Action, check.Object}, context, logged.Time)
		if err != nil {
			return err
		}
		past.Today = &x
		if basis != "" {
			past.Warning = basis + serverHint
		}
	}
	if asJSON {
		encoder := json.NewEncoder(cmd.OutOrStdout())
		encoder.SetIndent("", "  ")
		err = encoder.Encode(past)
	} else {
		cmd.Print(past.Text())
	}
	passing := []string{pdp.Permit.String(), observe.Public.String(), observe.Housekeeping.String()}
	if err == nil && !slices.Contains(passing, logged.Outcome) {
		return errSaid
	}
	return err
}

// findDecision looks in the configuration's log, and in the files beside it that rotation has made, unless it is given others.
func findDecision(cmd *cobra.Command, id string, paths []string) (past review.Hindsight, err error) {
	if len(paths) == 0 {
		if paths, err = ownLogs(cmd); err != nil {
			return past, err
		}
	}
	err = withLogs(cmd, paths, func(logs []*review.Log) (err error) {
		for i, log := range logs {
			log.Only = id
			past.Logged, err = log.Find(func(line *review.Logged) bool { return line.ID == id })
			if err != nil {
				return err
			}
			if past.Logged == nil {
				continue
			}
			if paths[i] != "-" { // a pipe may never end
				past.Second, err = log.Find(func(line *review.Logged) bool { return line.AnswerTo == id })
			}
			return err
		}
		return fmt.Errorf("no decision in %s has the id %q; each sidecar logs only its own", strings.Join(paths, ", "), id)
	})
	return past, err
}

func ownLogs(cmd *cobra.Command) ([]string, error) {
	const hint = "name the decision log with --log FILE, or pipe it in with --log -"
	file, err := readSettings(cmd, settings.ForDecisionLog)
	if err != nil {
		return nil, fmt.Errorf("%s: %v", hint, err) //nolint:errorlint // keep this text in front of the problem's
	} else if file.DecisionLog.File == "" {
		return nil, fmt.Errorf("%s has no decision_log.file; %s", configPath(cmd), hint)
	}
	folder, name := filepath.Split(file.DecisionLog.File)
	entries, err := os.ReadDir(filepath.Clean(folder))
	var paths []string
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), name) && entry.Type().IsRegular() || entry.Name() == name {
			paths = append(paths, filepath.Join(folder, entry.Name()))
		}
	}
	if err != nil || len(paths) == 0 {
		return nil, fmt.Errorf("there is no %s; %s", file.DecisionLog.File, hint)
	}
	return paths, nil
}
