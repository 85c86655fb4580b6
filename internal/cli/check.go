package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/cli/scenario"
	"github.com/rppm/rppm/internal/settings/configschema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

func validateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "validate",
		Short: "Check the configuration and every file that it names",
		Long: `Load everything as serve would, and print all errors and warnings with their positions.
Each warning ends with its name. To accept one, list that under ignore on its route or rule.
It opens no store and no port. The exit status is 1 if there is an error.`,
		Args: takes(0),
	}
	strict := cmd.Flags().Bool("strict", false, "exit with 1 on a warning too")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := config.Load(configPath(cmd), config.Everything)
		if err != nil {
			return err
		}
		printAll(cmd.ErrOrStderr(), "warning", cfg.Warnings)
		if *strict && slices.ContainsFunc(cfg.Warnings, problem.IsSerious) {
			return errSaid
		}
		cmd.Printf("%s is valid: %d relationships\n", configPath(cmd), cfg.Files.Len())
		return nil
	}
	return cmd
}

func testCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "test FILE_OR_FOLDER...",
		Short: "Run scenario files",
		Long: `Run scenario files, each on a fresh state in memory. In a folder, YAML files of
other kinds are passed over. The exit status is 0 only if some ran and all passed.`,
		Example: "  sidecar test tests",
		Args:    func(cmd *cobra.Command, args []string) error { return takes(max(1, len(args)))(cmd, args) },
		RunE:    runScenarios,
	}
}

func runScenarios(cmd *cobra.Command, paths []string) error {
	listing, err := textfile.Expand(paths, yamlfile.Extensions...)
	if err != nil {
		return err
	}
	passed, failed := 0, 0
	for _, path := range listing.Files {
		result, err := scenario.Run(cmd.Context(), path)
		if errors.Is(err, scenario.ErrOtherKind) && !slices.Contains(paths, path) {
			cmd.Printf("skip  %s: not a scenario\n", path)
			continue
		}
		printAll(cmd.ErrOrStderr(), "warning", result.Warnings.Errors())
		if err == nil {
			passed++
			cmd.Printf("ok    %s: %s (%d steps)\n", path, result.Name, result.Steps)
			continue
		}
		failed++
		cmd.Printf("FAIL  %s: %s\n", path, result.Name)
		for _, p := range problem.From(err) {
			cmd.Printf("      %v\n", p)
		}
	}
	if passed+failed == 0 {
		return fmt.Errorf("found no scenario in %q", paths)
	}
	cmd.Printf("%d passed, %d failed\n", passed, failed)
	if failed > 0 {
		return errSaid
	}
	return nil
}

func schemaCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "schema",
		Short: "Print the JSON Schema of the configuration, for editors",
		Args:  takes(0),
		Run:   func(cmd *cobra.Command, _ []string) { cmd.Print(configschema.JSON()) },
	}
}
