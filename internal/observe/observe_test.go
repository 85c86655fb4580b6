package observe

import (
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/settings"
)

func TestAClientsTextStaysText(t *testing.T) {
	const text = "\"}\n{\"outcome\":\"permit\\é\u2028"
	line := appendLine(nil, &Event{Subject: text, Path: "/\xff", RequestID: strings.Repeat("x", 1<<20), Err: errors.New(text)}, 0)
	var got map[string]any
	OK(t, json.Unmarshal(line, &got))
	Equal(t, []any{got["subject"], got["error"], got["path"], got["outcome"], len(line) < 2048}, []any{text, text, "/\ufffd", "indeterminate", true})
	Equal(t, strings.Count(string(line), "\n"), 1)
}

func TestAStalledReaderCostsOnlyCountedLines(t *testing.T) {
	const events = 20_000
	reader, stdout := io.Pipe()
	o := Must(New(t.Context(), &settings.File{DecisionLog: settings.DecisionLog{Enabled: true}}, stdout, Quiet))(t)
	for event, i := (&Event{Subject: strings.Repeat("x", 1000)}), 0; i < events; i++ {
		o.Record(event)
	}
	go func() { stdout.CloseWithError(o.Close(t.Context())) }()
	written, dropped := strings.Count(string(Must(io.ReadAll(reader))(t)), "\n"), int(testutil.ToFloat64(o.metrics.dropped))
	Equal(t, [2]any{written + dropped, dropped > 0}, [2]any{events, true})
}

func TestTheLogFollowsARotation(t *testing.T) {
	path := filepath.Join(t.TempDir(), "decisions.log")
	o := Must(New(t.Context(), &settings.File{DecisionLog: settings.DecisionLog{Enabled: true, File: path}}, nil, Quiet))(t)
	o.Record(&Event{ID: "before"})
	Eventually(t, "the line is written", func() bool { return len(Must(os.ReadFile(path))(t)) > 0 })
	OK(t, os.Rename(path, path+".1"))
	o.Record(&Event{ID: "after"})
	OK(t, o.Close(t.Context()))
	Contains(t, string(Must(os.ReadFile(path))(t)), "after")
	Lacks(t, string(Must(os.ReadFile(path+".1"))(t)), "after")
}
