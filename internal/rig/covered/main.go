// Command covered is the sidecar as `make cover` builds it. Tests end most sidecars abruptly, and Go writes
// coverage counters only at an orderly exit. So on SIGQUIT this one writes them, and then kills itself.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime/coverage"
	"syscall"

	"github.com/rppm/rppm/internal/cli"
)

func main() {
	quit := make(chan os.Signal, 1)
	signal.Notify(quit, syscall.SIGQUIT)
	go func() {
		<-quit
		if err := coverage.WriteCountersDir(os.Getenv("GOCOVERDIR")); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
		_ = syscall.Kill(os.Getpid(), syscall.SIGKILL) // a process may always signal itself
	}()
	os.Exit(cli.Run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
