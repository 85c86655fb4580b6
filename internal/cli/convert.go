package cli

import (
	"errors"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/cli/convert"
)

func convertCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "convert FILE [FOLDER]",
		Short: "Write a project from an OpenFGA or SpiceDB model",
		Long: `Read an OpenFGA model, module list or store file, or a SpiceDB schema or validation file.
Write a configuration, the relationships, and the file's assertions as scenarios. It overwrites
nothing, and writes nothing if a definition cannot be converted exactly.

With --tuples and no FOLDER, print just those tuples, as a relationship table for the project
that FILE converts to.`,
		Example: "  sidecar convert store.fga.yaml myproject\n  sidecar convert schema.zed myproject --tuples relationships.txt\n" +
			"  sidecar convert model.fga --tuples later.json > later.csv",
		Args: takes(1, 2),
	}
	tuples := cmd.Flags().StringArray("tuples", nil, "a `file` of tuples in the same system's form; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case cmd.Flag("config").Changed:
			return withHelpHint(cmd, errors.New("convert always writes sidecar.yaml; name a FOLDER instead of --config"))
		case len(args) == 2:
			return convertProject(cmd, args[0], args[1], *tuples)
		case len(*tuples) == 0:
			return withHelpHint(cmd, errors.New("name a FOLDER to write the project in, or --tuples to print"))
		}
		table, warnings, err := convert.Tuples(args[0], *tuples...)
		if err != nil {
			return err
		}
		printAll(cmd.ErrOrStderr(), "warning", warnings.Errors())
		_, err = cmd.OutOrStdout().Write(table)
		return err
	}
	return cmd
}

func convertProject(cmd *cobra.Command, path, folder string, tupleFiles []string) error {
	project, err := convert.Convert(path, tupleFiles...)
	if err != nil {
		return err
	}
	if err := project.Write(folder); err != nil {
		return err
	}
	printAll(cmd.ErrOrStderr(), "warning", project.Warnings.Errors())
	cmd.Printf("Wrote a project in %s (rules: %d, relationships: %d, scenarios: %d).\n", folder, project.Rules, project.Relationships, project.Scenarios)
	if project.Scenarios > 0 {
		cmd.Printf("To check it against the original's assertions, run: sidecar test %s\n", filepath.Join(folder, convert.TestsFolder))
	}
	return nil
}
