package cli

import (
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/settings/configschema"
)

//go:embed starter
var starter embed.FS

const (
	tokenFile  = "admin.token"
	ignoreFile = ".gitignore"
)

func initCommand() *cobra.Command {
	var database string
	cmd := &cobra.Command{
		Use:   "init [FOLDER]",
		Short: "Write a small working project",
		Long: `Write a commented configuration, relationships, a scenario and a fresh API token. It overwrites nothing.

With --from-database, draft the model and a source from that database's foreign keys instead, with no grants.`,
		Args: takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flag("config").Changed {
				return withHelpHint(cmd, errors.New("init always writes sidecar.yaml; name a FOLDER instead of --config"))
			}
			folder := append(args, ".")[0]
			if cmd.Flag("from-database").Changed {
				return writeDraft(cmd, folder, database)
			}
			if err := writeStarter(folder); err != nil {
				return err
			}
			cmd.Printf("Wrote a project in %s. From there, try:\n\n", folder)
			cmd.Print("  sidecar test tests\n  sidecar explain user:ana read doc:plan\n  sidecar serve\n  curl -i -H 'x-user: ana' http://127.0.0.1:9192/docs/plan\n")
			return nil
		},
	}
	cmd.Flags().StringVar(&database, "from-database", "", "the `URL` of a PostgreSQL or MySQL database; it is not written to the project")
	return cmd
}

func writeDraft(cmd *cobra.Command, folder, url string) error {
	text, err := draftConfig(cmd.Context(), url)
	if err == nil {
		err = writeProject(folder, map[string]string{"sidecar.yaml": text})
	}
	if err == nil {
		cmd.Printf("Drafted %s, which allows nothing yet. Read it through, and then run this in its folder:\n\n", filepath.Join(folder, "sidecar.yaml"))
		cmd.Printf("  export %s=...\n  sidecar sources check\n", urlVariable)
	}
	return err
}

func writeStarter(folder string) error {
	files := map[string]string{}
	for _, name := range []string{"sidecar.yaml", "relationships.csv", "tests/docs.yaml"} {
		text, err := starter.ReadFile("starter/" + name)
		if err != nil {
			return err
		}
		files[name] = string(text)
	}
	return writeProject(folder, files)
}

// writeProject adds to files those that every project has.
func writeProject(folder string, files map[string]string) error {
	files["sidecar.schema.json"], files[tokenFile], files[ignoreFile] = configschema.JSON(), rand.Text()+rand.Text()+"\n", "/"+tokenFile+"\n/data/\n"
	names := slices.Sorted(maps.Keys(files))
	for _, name := range names {
		if _, err := os.Lstat(filepath.Join(folder, name)); err == nil && name != ignoreFile {
			return fmt.Errorf("%s already exists; nothing was written", filepath.Join(folder, name))
		}
	}
	for _, name := range names {
		if err := os.MkdirAll(filepath.Dir(filepath.Join(folder, name)), 0o755); err != nil {
			return err
		}
		if err := writeStarterFile(filepath.Join(folder, name), files[name]); err != nil {
			return err
		}
	}
	return nil
}

func writeStarterFile(path, text string) error {
	flags, mode := os.O_WRONLY|os.O_CREATE|os.O_EXCL, fs.FileMode(0o644)
	switch _, err := os.Stat(path); {
	case filepath.Base(path) == tokenFile:
		mode = 0o600
	case filepath.Base(path) == ignoreFile && err == nil:
		flags, text = os.O_WRONLY|os.O_APPEND, "\n"+text
	}
	file, err := os.OpenFile(path, flags, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	return errors.Join(err, file.Close())
}
