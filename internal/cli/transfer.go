package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/server"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/backup"
	"github.com/rppm/rppm/pip"
)

var errNoStore = errors.New("there is no store")

// openStore opens the configured store from this process.
func openStore(cmd *cobra.Command, files *pip.Files, create bool) (*pip.Graph, error) {
	file, err := config.ReadSettings(configPath(cmd), "model", "store")
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(file.Store.Path); !create && file.Store.Postgres == "" && errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w at %s", errNoStore, file.Store.Path)
	}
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
	return verify(io.TeeReader(body, w))
}

func verify(r io.Reader) (backup.Counts, error) {
	return backup.Scan(r, func(store.Record, bool) error { return nil })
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

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import [FILE]",
		Short: "Add an export to the store",
		Long: `Add the relationships and history in FILE, or on standard input, to the store. It may be gzipped.
It removes nothing and adds nothing twice, so an import that was stopped can be run again.`,
		Example: "  sidecar import backup.jsonl\n  sidecar export -c embedded.yaml | sidecar import -c postgres.yaml",
		Args:    takes(0, 1),
	}
	r := addRemoteFlags(cmd, "import through the running sidecar whose API is at this `URL`")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		source, size := cmd.InOrStdin(), int64(0)
		if len(args) == 1 && args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			if size, err = checkWhole(cmd, file); err != nil {
				return fmt.Errorf("%s: %w; nothing was imported", args[0], err)
			}
			source = file
		}
		if len(args) == 0 && isTerminal(source) {
			return withHelpHint(cmd, errors.New("give a FILE, or pipe an export in"))
		}
		progress := newProgress(cmd, "importing", source, size)
		counts, err := importFrom(cmd, r, progress)
		if progress.end(); err == nil {
			cmd.PrintErrf("imported %s\n", counts)
		}
		if counts.Misfits > 0 {
			cmd.PrintErrf("warning: %d stored relationships do not fit the model; they are kept, but no path follows them\n", counts.Misfits)
		}
		return err
	}
	return cmd
}

// checkWhole reads a regular file through once, so that a bad one changes nothing, and returns its size.
func checkWhole(cmd *cobra.Command, file *os.File) (int64, error) {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0, err
	}
	progress := newProgress(cmd, "checking", io.NewSectionReader(file, 0, info.Size()), info.Size())
	defer progress.end()
	_, err = verify(progress)
	return info.Size(), err
}

func importFrom(cmd *cobra.Command, r *remote, source io.Reader) (counts backup.Imported, err error) {
	if r.server == "" {
		g, err := openStore(cmd, nil, true)
		if err != nil {
			return counts, err
		}
		counts, err = backup.Import(cmd.Context(), g.System(), source)
		return counts, errors.Join(err, g.Close())
	}
	c, err := r.connect(cmd)
	if err != nil {
		return counts, err
	}
	err = c.call(cmd.Context(), http.MethodPost, "/v1/import", source, &counts)
	return counts, err
}
