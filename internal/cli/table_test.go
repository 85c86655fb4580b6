package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/rppm/rppm/internal/review"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestRowsAreNotWrittenOverProgress(t *testing.T) {
	var screen strings.Builder
	cmd := new(cobra.Command)
	cmd.SetOut(&screen)
	cmd.SetErr(&screen)
	rows := newTable(cmd, false, false)
	rows.terminal, rows.drawn = true, time.Time{}
	OK(t, rows.progress(1, 4))
	for range rows.out.Size() {
		OK(t, rows.row(review.Row{Subject: "a:1", Action: "x", Object: "b:1"}))
	}
	Contains(t, screen.String()[:60], "1 of 4 subjects (25%)\r\x1b[Ka:1,x,b:1\n")
}
