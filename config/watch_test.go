package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

// watched is a configuration whose relationships are a folder, being watched.
type watched struct {
	t       *testing.T
	dir     string
	results chan string
}

func watch(t *testing.T, prepare func(dir string)) watched {
	w := watched{t, Dir(t, map[string]string{"edges/a.csv": rows(1)}), make(chan string, 100)}
	OK(t, os.Rename(write(t, "edges.csv", "edges"), w.dir+"/sidecar.yaml"))
	prepare(w.dir)
	cfg := Must(Load(w.dir+"/sidecar.yaml", Everything))(t)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan struct{})
	go func() {
		defer close(done)
		cfg.Watch(ctx, nil, func(next *Config, err error) error {
			switch {
			case err != nil:
				w.results <- "error"
			case next.Files == nil:
				w.results <- "same relationships"
			default:
				w.results <- fmt.Sprint(next.Files.Len(), " relationships")
			}
			return err
		})
	}()
	t.Cleanup(func() { stop(); <-done })
	return w
}

func rows(count int) (text string) {
	for i := range count {
		text += fmt.Sprintf("user:%d,works-for,firm:b\n", i)
	}
	return text
}

func (w watched) expect(want string) {
	w.t.Helper()
	Eventually(w.t, "a reload", func() bool { return len(w.results) > 0 })
	Equal(w.t, <-w.results, want)
}

func (w watched) write(name, text string) {
	OK(w.t, harness.WriteFiles(w.dir, map[string]string{name: text}))
}

func TestEachWayOfSavingReloadsOnce(t *testing.T) {
	t.Parallel()
	w := watch(t, func(string) {})
	w.write("edges/a.csv", rows(2))
	w.expect("2 relationships")
	w.write("edges/.a.csv.tmp", rows(3))
	OK(t, os.Rename(w.dir+"/edges/.a.csv.tmp", w.dir+"/edges/a.csv"))
	w.expect("3 relationships")
	w.write("edges/new/b.csv", rows(4))
	w.expect("4 relationships")
	w.write("edges/new/b.csv", "user:a,broken")
	w.expect("error")
	OK(t, os.RemoveAll(w.dir+"/edges/new"))
	w.expect("3 relationships")
	w.write("sidecar.yaml", Must(harness.Rewrite(w.dir+"/sidecar.yaml", "effect: allow", "effect: deny"))(t))
	w.expect("same relationships")
	OK(t, os.Chtimes(w.dir+"/edges/a.csv", time.Time{}, time.Now().Add(time.Hour)))
	w.expect("same relationships")
}

func TestEachSwapOfAConfigMapReloads(t *testing.T) {
	t.Parallel()
	swap := func(dir string, count int) {
		version := fmt.Sprint("..v", count)
		OK(t, harness.WriteFiles(filepath.Join(dir, "edges", version), map[string]string{"a.csv": rows(count)}))
		OK(t, os.Symlink(version, dir+"/edges/..tmp"))
		OK(t, os.Rename(dir+"/edges/..tmp", dir+"/edges/..data"))
		OK(t, os.RemoveAll(fmt.Sprint(dir, "/edges/..v", count-1)))
	}
	w := watch(t, func(dir string) {
		swap(dir, 1)
		OK(t, os.Remove(dir+"/edges/a.csv"))
		OK(t, os.Symlink("..data/a.csv", dir+"/edges/a.csv"))
	})
	for count := 2; count < 6; count++ {
		swap(w.dir, count)
		w.expect(fmt.Sprint(count, " relationships"))
	}
}

func TestHalfAFileIsNotLoaded(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux can tell that a file is still open")
	}
	t.Parallel()
	w := watch(t, func(string) {})
	for i, c := range []struct{ name, start string }{{"a.csv", rows(1)}, {"empty.csv", ""}, {"unwatched/b.csv", rows(1)}} {
		path := filepath.Join(w.dir, "edges", c.name)
		OK(t, os.MkdirAll(filepath.Dir(path), 0o755))
		file := Must(os.Create(path))(t)
		Must(file.WriteString(c.start))(t)
		time.Sleep(5 * quietPeriod)
		Must(file.WriteString(rows(5 + i)))(t)
		OK(t, file.Close())
		w.expect(fmt.Sprint(5+i, " relationships"))
	}
}

func TestOneFolderForBothModulesAndData(t *testing.T) {
	t.Parallel()
	w := watch(t, func(dir string) {
		config := Must(harness.Rewrite(dir+"/sidecar.yaml"))(t) + "rego: {files: policy, data: policy}"
		OK(t, harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config, "policy/a.rego": "package rppm\nallow := true", "policy/a.json": "{}"}))
	})
	w.write("edges/a.csv", rows(2))
	w.expect("2 relationships")
}

func TestAFailedReloadIsNotHurriedByItsOwnLog(t *testing.T) {
	t.Parallel()
	path := write(t, "", "")
	cfg := Must(Load(path, Everything))(t)
	force := make(chan os.Signal, 1)
	force <- os.Interrupt
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	var tries []time.Time
	cfg.Watch(ctx, force, func(*Config, error) error {
		tries = append(tries, time.Now())
		if len(tries) == 2 {
			stop()
		}
		OK(t, os.WriteFile(filepath.Join(filepath.Dir(path), "log"), []byte("failed"), 0o600))
		return os.ErrInvalid
	})
	Equal(t, len(tries), 2)
	Equal(t, tries[1].Sub(tries[0]) >= pollInterval, true)
}
