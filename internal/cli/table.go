package cli

import (
	"bufio"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/review"
)

// A table streams rows to standard output as CSV or JSON Lines, and shows progress on a terminal.
type table struct {
	cmd   *cobra.Command
	out   *bufio.Writer
	lines *json.Encoder // nil for CSV
	// marks adds the column depends_on, which only some configurations can fill.
	marks bool
	// via adds the column of that name, last.
	via     bool
	columns []string // until they have been written

	terminal bool
	drawn    time.Time
	showing  bool // progress is on the screen
}

func newTable(cmd *cobra.Command, asJSON, marks bool, columns ...string) *table {
	t := &table{cmd: cmd, marks: marks, columns: columns, drawn: time.Now()}
	t.out = bufio.NewWriterSize(clearing{t}, 64<<10)
	t.terminal = isTerminal(cmd.ErrOrStderr())
	if asJSON {
		t.lines, t.columns = json.NewEncoder(t.out), nil
		t.lines.SetEscapeHTML(false)
	} else if marks {
		t.columns = append(t.columns, "depends_on")
	}
	return t
}

// addVia must come before the first row.
func (t *table) addVia() {
	t.via = true
	if t.lines == nil {
		t.columns = append(t.columns, "via")
	}
}

// clearing is standard output. It takes progress off the screen first, or a short row would keep the end of it.
type clearing struct{ t *table }

func (c clearing) Write(data []byte) (int, error) {
	c.t.clear()
	return c.t.cmd.OutOrStdout().Write(data)
}

func (t *table) header() {
	if t.columns != nil {
		_, _ = t.out.Write(review.AppendCSV(nil, t.columns...)) // a bufio.Writer repeats its error at the next call
		t.columns = nil
	}
}

// cells writes a line of CSV. The last cell is depends_on.
func (t *table) cells(cells ...string) error {
	return t.line(t.marked(cells...))
}

// marked leaves out the last cell, depends_on, unless the table has that column.
func (t *table) marked(cells ...string) []string {
	if t.marks {
		return cells
	}
	return cells[:len(cells)-1]
}

func (t *table) line(cells []string) error {
	t.header()
	_, err := t.out.Write(review.AppendCSV(t.out.AvailableBuffer(), cells...))
	return err
}

func (t *table) row(r review.Row) error {
	switch {
	case t.lines != nil:
		return t.lines.Encode(r)
	case t.via:
		return t.line(append(t.marked(r.Subject, r.Action, r.Object, r.DependsOn), r.Via))
	case r.Change == "":
		return t.cells(r.Subject, r.Action, r.Object, r.DependsOn)
	}
	return t.cells(r.Change, r.Subject, r.Action, r.Object, r.DependsOn)
}

// progress also sends on what is buffered, so that a slow listing streams.
func (t *table) progress(done, total int) error {
	if time.Since(t.drawn) < redrawAfter {
		return nil
	}
	t.clear()
	err := t.out.Flush()
	t.drawn, t.showing = time.Now(), t.terminal
	if t.terminal && total > 0 {
		t.cmd.PrintErrf("%d of %d subjects (%d%%)\r", done, total, 100*done/total)
	} else if t.terminal {
		t.cmd.PrintErrf("%d requests\r", done)
	}
	return err
}

func (t *table) clear() {
	if t.showing {
		t.cmd.PrintErr("\x1b[K")
		t.showing = false
	}
}

func (t *table) output() review.Output { return review.Output{Row: t.row, Progress: t.progress} }

// end returns the listing's error, or its own. Rows that have gone out cannot be called back, so it says that they are not all.
func (t *table) end(summary review.Summary, err error) error {
	t.clear()
	if err == nil {
		t.header()
	}
	if flushErr := t.out.Flush(); err == nil {
		err = flushErr
	}
	if err != nil && summary.Count > 0 {
		return fmt.Errorf("the list is NOT complete: %w", err)
	} else if err != nil {
		return err
	}
	for _, note := range summary.Notes {
		t.cmd.PrintErrln("note: " + note)
	}
	if summary.Depending > 0 {
		t.cmd.PrintErrf("note: %d of these depend on the request; depends_on says on what\n", summary.Depending)
	}
	return nil
}
