package cli

import (
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/front/api"
	"github.com/rppm/rppm/internal/store/backup"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import [FILE]",
		Short: "Add an export to the store",
		Long: `Add the relationships and history in FILE, or on standard input, to the store. It may be gzipped.
It reads the export to its end first, so one that is cut short changes nothing.

While a large export goes in, the sidecars on that store decide nothing. An import removes
nothing and adds nothing twice, so one that was stopped can be run again.`,
		Example: "  sidecar import backup.jsonl\n  sidecar export -c embedded.yaml | sidecar import -c postgres.yaml",
		Args:    takes(0, 1),
	}
	r := addRemoteFlags(cmd, "import through the running sidecar whose API is at this `URL`")
	abandon := cmd.Flags().Bool("abandon", false, "import nothing, and let sidecars decide on what an unfinished import has left")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if *abandon && len(args) > 0 {
			return withHelpHint(cmd, errors.New("--abandon takes no FILE"))
		} else if *abandon {
			return abandonImport(cmd, r)
		}
		source, name, size := cmd.InOrStdin(), "standard input", int64(0)
		if len(args) == 1 && args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
				size = info.Size()
			}
			source, name = file, args[0]
		}
		if len(args) == 0 && isTerminal(source) {
			return withHelpHint(cmd, errors.New("give a FILE, or pipe an export in"))
		}
		progress := newProgress(cmd, "checking", source, size)
		checked, err := backup.Check(progress)
		progress.end()
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		counts, err := importInto(cmd, r, checked)
		if err == nil {
			cmd.PrintErrf("imported %s\n", counts)
		}
		if counts.Misfits > 0 {
			cmd.PrintErrf("warning: %d stored relationships do not fit the model; they are kept, but no path follows them\n", counts.Misfits)
		}
		return err
	}
	return cmd
}

func importInto(cmd *cobra.Command, r *remote, checked *backup.Checked) (counts backup.Imported, err error) {
	zipped := checked.Reader()
	progress := newProgress(cmd, "importing", zipped, zipped.Size())
	defer progress.end()
	if r.server == "" {
		g, err := openStore(cmd, nil, true)
		if err != nil {
			return counts, err
		}
		counts, err = checked.Import(cmd.Context(), g.System(), progress)
		return counts, errors.Join(err, g.Close())
	}
	c, err := r.connect(cmd)
	if err != nil {
		return counts, err
	}
	err = c.patient().call(cmd.Context(), http.MethodPost, "/v1/import", progress, &counts)
	return counts, err
}

func abandonImport(cmd *cobra.Command, r *remote) (err error) {
	var reply api.Abandoned
	if r.server == "" {
		g, openErr := openStore(cmd, nil, false)
		if openErr != nil {
			return openErr
		}
		reply.Abandoned, err = backup.Abandon(cmd.Context(), g.System())
		err = errors.Join(err, g.Close())
	} else {
		c, connectErr := r.connect(cmd)
		if connectErr != nil {
			return connectErr
		}
		err = c.call(cmd.Context(), http.MethodDelete, "/v1/import", nil, &reply)
	}
	if err == nil {
		cmd.PrintErrf("abandoned %d unfinished imports\n", reply.Abandoned)
	}
	return err
}
