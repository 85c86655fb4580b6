package cli

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/server"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/store/backup"
	"github.com/rppm/rppm/pip"
)

// openStore opens the configured store from this process.
func openStore(cmd *cobra.Command, files *pip.Files, create bool) (*pip.Graph, error) {
	file, err := readSettings(cmd, settings.ForStore)
	if err != nil {
		return nil, err
	}
	file.Store.Create = &create
	return server.OpenGraph(cmd.Context(), file, files, slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
}

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write the store's relationships and history as JSON Lines",
		Long: `Write one consistent state of the store to FILE, or to standard output.
Relationships that come from files are not in the store, and so not in the export.`,
		Example: "  sidecar export backup.jsonl\n  sidecar export --server http://127.0.0.1:8181 | gzip > backup.jsonl.gz",
		Args:    takes(0, 1),
	}
	r := addRemoteFlags(cmd, "export through the running sidecar whose API is at this `URL`")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var counts backup.Counts
		write := func(w io.Writer) (err error) {
			counts, err = export(cmd, r, w)
			return err
		}
		if len(args) == 0 || args[0] == "-" {
			err = write(cmd.OutOrStdout())
		} else {
			err = replaceFile(args[0], write)
		}
		if err == nil {
			cmd.PrintErrf("exported %s\n", counts)
		}
		return err
	}
	return cmd
}

func export(cmd *cobra.Command, r *remote, w io.Writer) (counts backup.Counts, err error) {
	if r.server == "" {
		g, err := openStore(cmd, nil, false)
		if err != nil {
			return counts, err
		}
		defer g.Close()
		return backup.Export(cmd.Context(), g.System(), w)
	}
	c, err := r.connect(cmd)
	if err != nil {
		return counts, err
	}
	body, err := c.send(cmd.Context(), http.MethodGet, "/v1/export", nil)
	if err != nil {
		return counts, err
	}
	defer body.Close()
	return backup.Verify(io.TeeReader(body, w))
}

// replaceFile never leaves half a backup in place of a whole one.
func replaceFile(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s is not a regular file; leave out FILE to write to standard output", path)
	}
	file, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}
