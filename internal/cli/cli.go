// Package cli is the sidecar's command line.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/problem"
)

// release is set by the linker in `make dist`.
var release string

func version() string {
	if info, ok := debug.ReadBuildInfo(); release == "" && ok && info.Main.Version != "(devel)" {
		return cmp.Or(info.Main.Version, "dev")
	}
	return cmp.Or(release, "dev")
}

// errSaid ends a command with status 1, when it has already said why.
var errSaid = errors.New("")

// Run returns the exit status.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case errors.Is(err, errSaid):
		return 1
	}
	for _, p := range problem.From(err) {
		kind := "error"
		if p.Aside {
			kind = "warning"
		}
		printAll(stderr, kind, []error{p})
	}
	if slices.Contains([]string{"explain", "diff", "replay"}, command.Name()) { // their 1 means a denial, or a difference
		return 2
	}
	return 1
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "sidecar",
		Short: "Authorize HTTP requests by relationships and history",
		Long: `RPPM Sidecar authorizes HTTP requests beside Envoy or another proxy. It matches
principals by paths through a relationship graph, and records each decision as
history that enforces separation of duty and Chinese Walls.`,
		Example:       "  sidecar init myproject && cd myproject\n  sidecar test tests\n  sidecar serve",
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringP("config", "c", "sidecar.yaml", "the configuration `file`, for the commands that read one")
	_ = root.MarkPersistentFlagFilename("config", "yaml", "yml", "json") // the flag exists
	root.SetFlagErrorFunc(withHelpHint)
	root.AddCommand(
		serveCommand(), initCommand(), validateCommand(), testCommand(), explainCommand(), graphCommand(), schemaCommand(),
		sourcesCommand(), relationshipsCommand(), historyCommand(), unsettledCommand(), exportCommand(), importCommand(), convertCommand(),
		accessCommand(), diffCommand(), replayCommand(), changesCommand(),
		&cobra.Command{Use: "version", Short: "Print the version", Args: takes(0), Run: func(cmd *cobra.Command, _ []string) {
			cmd.Printf("sidecar %s (%s, %s/%s)\n", version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
		}},
	)
	return root
}

func withHelpHint(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
}

// takes accepts these numbers of arguments.
func takes(counts ...int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if !slices.Contains(counts, len(args)) {
			return withHelpHint(cmd, fmt.Errorf("got %d arguments, but the usage is: %s", len(args), cmd.UseLine()))
		}
		return nil
	}
}

// group makes a command that only holds others. Without RunE, a misspelt one would exit with 0.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() }}
	cmd.AddCommand(commands...)
	return cmd
}

func configPath(cmd *cobra.Command) string { return cmd.Flag("config").Value.String() }

func printAll(w io.Writer, kind string, errs []error) {
	for _, err := range errs {
		fmt.Fprintf(w, "%s: %v\n", kind, err)
	}
}

// choice adds a flag that takes one of some words, the first by default.
func choice(cmd *cobra.Command, name, usage string, words ...string) *oneOf {
	value := &oneOf{words[0], words}
	cmd.Flags().Var(value, name, usage)
	_ = cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
	return value
}

type oneOf struct {
	word  string
	words []string
}

func (o *oneOf) String() string { return o.word }
func (o *oneOf) Type() string   { return strings.Join(o.words, "|") }

func (o *oneOf) Set(word string) error {
	if !slices.Contains(o.words, word) {
		return fmt.Errorf("choose one of %s", strings.Join(o.words, ", "))
	}
	o.word = word
	return nil
}

// readSettings reads only the sections of the configuration that a purpose needs.
func readSettings(cmd *cobra.Command, purpose settings.Purpose) (*settings.File, error) {
	cfg, err := config.LoadFor(configPath(cmd), purpose)
	if err != nil {
		return nil, err
	}
	return cfg.Parts().Settings, nil
}
