package cli

import (
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/server"
)

func serveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the sidecar",
		Long: `Run the sidecar. The decision log goes to standard output, and all else to standard error.

It reloads when the configuration or a file that it names changes, and on SIGHUP.
On SIGTERM it stops being ready, answers for shutdown.delay, drains and flushes.`,
		Args: takes(0),
	}
	format := choice(cmd, "log-format", "the form of the log on standard error", "text", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
		if format.word == "json" {
			log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
		}
		slog.SetDefault(log)
		stop, reload := make(chan os.Signal, 2), make(chan os.Signal, 1)
		signal.Notify(reload, syscall.SIGHUP)
		signal.Ignore(syscall.SIGPIPE) // a log reader that goes away must not take the sidecar with it
		cfg, err := config.Load(configPath(cmd), config.Everything)
		if err != nil {
			return err
		}
		keepHeadroom()
		signal.Notify(stop, syscall.SIGTERM, syscall.SIGINT)
		return server.Run(cmd.Context(), cfg, server.Options{Stdout: cmd.OutOrStdout(), Log: log, Version: version(), Stop: stop, Reload: reload})
	}
	return cmd
}
