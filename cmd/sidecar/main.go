// Command sidecar authorizes HTTP requests by relationships and history. See `sidecar --help`.
package main

import (
	"context"
	"os"

	"github.com/rppm/rppm/internal/cli"
)

func main() {
	os.Exit(cli.Run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}
