package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
)

// A watcher takes a command's output. It reads the peak memory while the command runs, as the one reported at its exit includes ours.
type watcher struct {
	cmd       *exec.Cmd
	lines     int
	looked    time.Time
	megabytes float64
}

func (w *watcher) Write(p []byte) (int, error) {
	w.lines += bytes.Count(p, []byte("\n"))
	if time.Since(w.looked) < 50*time.Millisecond {
		return len(p), nil
	}
	w.looked = time.Now()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", w.cmd.Process.Pid))
	if _, rest, found := strings.Cut(string(status), "VmHWM:"); err == nil && found {
		var kibibytes float64
		must(fmt.Sscan(rest, &kibibytes))
		w.megabytes = kibibytes * 1024 / 1e6
	}
	return len(p), nil
}

// listed runs a command of the built binary, from start to exit. It returns the rows, the seconds and the peak megabytes.
func (b *bench) listed(dir string, args ...string) (rows int, seconds, megabytes float64) {
	w := &watcher{cmd: exec.Command(b.binary, args...)}
	w.cmd.Dir, w.cmd.Stdout = dir, w
	start := time.Now()
	check(w.cmd.Run())
	return w.lines - 1, time.Since(start).Seconds(), w.megabytes
}

// readable returns the documents that a user may read, worked out without the engine.
func (w *workload) readable(user string) (docs int) {
	for name := range closure(w.out["contains"], w.granted(user)...) {
		if strings.HasPrefix(name, "doc:") {
			docs++
		}
	}
	return docs
}

func (b *bench) audit() {
	w := b.small
	dir, want, widest, most := b.project(w, driveConfig), 0, "", 0
	for _, user := range w.users {
		docs := w.readable(user)
		want += docs
		if docs > most {
			widest, most = user, docs
		}
	}
	rows, seconds, peak := b.listed(dir, "access", "--subject", "user:*")
	if rows != want {
		check(fmt.Errorf("access listed %d grants, not %d", rows, want))
	}
	each := seconds * 1e6 / float64(rows)
	judge(fmt.Sprintf("`sidecar access`, %d grants as CSV, from start to exit", rows), "1 µs a grant", each <= 1, "%.2f µs a grant", each)

	// The same graph and the same walks, with four times the output.
	wider := strings.Replace(driveConfig, "actions: [read]", "actions: [read, copy, print, share]", 1)
	check(harness.WriteFiles(dir, map[string]string{"wider.yaml": wider, "same.yaml": driveConfig}))
	moreRows, _, morePeak := b.listed(dir, "access", "--subject", "user:*", "-c", filepath.Join(dir, "wider.yaml"))
	judge(fmt.Sprintf("Its peak memory, for those and for %d grants", moreRows), "no growth", morePeak < 1.2*peak, "%.0f MB and %.0f MB", peak, morePeak)

	_, seconds, _ = b.listed(dir, "diff", "--subject", "user:*", "same.yaml")
	report("`sidecar diff` over the same grants", "%.1f s", seconds)
	b.paging(dir, widest, most)
}

func (b *bench) paging(dir, user string, want int) {
	const size = 100
	e := b.open(load(dir), pdp.CacheOptions{})
	defer e.close()
	var pages []float64
	found := 0
	for page := (pdp.Page{Limit: size}); ; {
		start := time.Now()
		docs := must(e.SearchObjects(ctx, pdp.Request{Subject: user, Action: "read"}, "doc", page))
		pages, found = append(pages, time.Since(start).Seconds()*1e3), found+len(docs)
		if len(docs) < size {
			break
		}
		page.After = docs[size-1]
	}
	if found != want {
		check(fmt.Errorf("the pages held %d documents, not %d", found, want))
	}
	report(fmt.Sprintf("A search with %d results in pages of %d: the first page, and the median of the others", found, size), "%.2f ms and %.2f ms", pages[0], percentile(pages[1:], 50))
}
