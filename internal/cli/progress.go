package cli

import (
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

const redrawAfter = 100 * time.Millisecond

// progress shows how much of a reader has been read, if standard error is a terminal.
type progress struct {
	source     io.Reader
	terminal   io.Writer // nil if there is none
	verb       string
	read, size int64 // size is 0 if unknown
	drawn      time.Time
}

func newProgress(cmd *cobra.Command, verb string, source io.Reader, size int64) *progress {
	p := &progress{source: source, verb: verb, size: size}
	if isTerminal(cmd.ErrOrStderr()) {
		p.terminal = cmd.ErrOrStderr()
	}
	return p
}

func isTerminal(stream any) bool {
	file, isFile := stream.(*os.File)
	return isFile && term.IsTerminal(int(file.Fd()))
}

func (p *progress) Read(data []byte) (int, error) {
	count, err := p.source.Read(data)
	p.read += int64(count)
	if p.terminal != nil && time.Since(p.drawn) > redrawAfter {
		p.drawn = time.Now()
		fmt.Fprintf(p.terminal, "\r%s: %.1f MB", p.verb, float64(p.read)/1e6)
		if p.size > 0 {
			fmt.Fprintf(p.terminal, " (%d%%)", 100*p.read/p.size)
		}
	}
	return count, err
}

// end clears the line.
func (p *progress) end() {
	if p.terminal != nil {
		fmt.Fprint(p.terminal, "\r\x1b[K")
	}
}
