package harness

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A Sidecar is a running `sidecar serve`.
type Sidecar struct {
	*Process
	// Address has each listener's, by section.
	Address map[string]string
	// DecisionLog is the file that takes its standard output.
	DecisionLog string
}

// StartSidecar serves dir/sidecar.yaml, and returns once it is ready.
func StartSidecar(binary, dir string) (*Sidecar, error) {
	return StartSidecarUntil(binary, dir, `"msg":"ready"`)
}

// StartSidecarUntil returns once the sidecar has logged a text, which must be one that follows its listening.
func StartSidecarUntil(binary, dir, logged string) (*Sidecar, error) {
	decisions, err := os.CreateTemp(dir, ".decisions-*.log")
	if err != nil {
		return nil, err
	}
	defer decisions.Close()
	cmd := exec.Command(binary, "serve", "--log-format", "json", "-c", filepath.Join(dir, "sidecar.yaml"))
	cmd.Stdout, cmd.Env = decisions, append(os.Environ(), "GORACE=halt_on_error=1 atexit_sleep_ms=0")
	p, err := Start(cmd, dir)
	if err != nil {
		return nil, err
	}
	if err := p.Await(func() bool { return strings.Contains(p.Log(), logged) }); err != nil {
		return nil, err
	}
	s := &Sidecar{Process: p, Address: map[string]string{}, DecisionLog: decisions.Name()}
	for line := range strings.Lines(p.Log()) {
		var entry struct{ Msg, Listener, Address string }
		if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "listening" {
			s.Address[entry.Listener] = entry.Address
		}
	}
	return s, nil
}

// Metric returns one series, written as on the page: name{label="value"}.
func (s *Sidecar) Metric(series string) (value float64, err error) {
	response, err := Client.Get("http://" + s.Address["diagnostics"] + "/metrics")
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	if err != nil {
		return 0, err
	}
	_, rest, found := strings.Cut(string(page), "\n"+series+" ")
	if !found {
		return 0, fmt.Errorf("there is no metric %s", series)
	}
	_, err = fmt.Sscan(rest, &value)
	return value, err
}

// Rewrite returns a file's text with some replacements, given as pairs. Each must apply.
func Rewrite(path string, pairs ...string) (string, error) {
	text, err := os.ReadFile(path)
	for i := 0; i < len(pairs) && err == nil; i += 2 {
		if !strings.Contains(string(text), pairs[i]) {
			err = fmt.Errorf("%s does not hold %q", path, pairs[i])
		}
	}
	return strings.NewReplacer(pairs...).Replace(string(text)), err
}

// WriteFiles writes text files, by their paths below dir.
func WriteFiles(dir string, files map[string]string) error {
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			return err
		}
	}
	return nil
}
