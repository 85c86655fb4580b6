package config

import (
	"context"
	"log/slog"
	"os"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// pollInterval catches what file events miss, as on a network file system.
	pollInterval = 3 * time.Second
	// quietPeriod is how long all files must stay the same before they are read.
	quietPeriod = 200 * time.Millisecond
	// patience is how long a file may stay open for writing before that counts as a failed reload.
	patience = 10 * time.Second
)

// Watch reloads the configuration whenever a file that it names changes, or force
// delivers, until ctx ends. It calls apply with each new configuration, or with the
// reason why there is none. If apply fails to put one in force, Watch tries again.
//
// Half a file can lack its deny rules, so Watch waits until the files have been
// quiet for a moment and, on Linux, until whoever wrote to them has closed them.
func (c *Config) Watch(ctx context.Context, force <-chan os.Signal, apply func(next *Config, err error) error) {
	w := &watcher{current: c.forNextLoad(), seen: c.sources, force: force, apply: apply, writers: newWriters()}
	defer w.writers.close()
	var events <-chan fsnotify.Event
	var failures <-chan error
	var err error
	if w.notify, err = fsnotify.NewWatcher(); err != nil {
		slog.Warn("cannot get file events, so changes are noticed only by polling", "error", err)
	} else {
		defer w.notify.Close()
		events, failures = w.notify.Events, w.notify.Errors
	}
	w.follow(w.seen)
	// The first look is at once: a file may have changed since it was loaded.
	look, next := time.NewTimer(0), time.Now()
	defer look.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case err := <-failures:
			slog.Debug("file events were lost; the poll makes up for them", "error", err)
		case <-events:
			// A burst of events, perhaps for other files in the folder, earns one look.
			if time.Until(next) > quietPeriod/4 {
				next = time.Now().Add(quietPeriod / 4)
				look.Reset(quietPeriod / 4)
			}
		case <-force:
			w.due, w.forced = true, true
			look.Reset(0)
		case <-look.C:
			w.writers.update()
			if w.due || w.isTimeToRetry() || w.seen.changed() {
				w.reload(ctx)
			}
			next = time.Now().Add(pollInterval)
			look.Reset(pollInterval)
		}
	}
}

// forNextLoad keeps what a reload builds on, and lets go of the relationships.
func (c *Config) forNextLoad() *Config {
	return &Config{path: c.path, parts: c.parts, graphDigest: c.graphDigest, scope: c.scope}
}

type watcher struct {
	current *Config   // the last that was applied
	seen    *sources  // of the last load, good or bad
	due     bool      // whether or not anything has changed
	forced  bool      // by a signal, which ends the wait for a writer once patience has run out
	retryAt time.Time // zero unless the last load could not be put in force
	force   <-chan os.Signal
	apply   func(*Config, error) error

	notify  *fsnotify.Watcher // nil if there are no events
	writers *writers
	folders map[string]bool
}

// isTimeToRetry goes by the clock, since the log line about a failure can itself be an event in the folder.
func (w *watcher) isTimeToRetry() bool { return !w.retryAt.IsZero() && !time.Now().Before(w.retryAt) }

// follow watches folders and not files, as a save by rename or a swapped link replaces the file.
func (w *watcher) follow(s *sources) {
	folders := s.folders()
	w.writers.watch(folders)
	if w.notify != nil {
		// A folder that is missing, or cannot be watched, is left to the poll.
		for folder := range w.folders {
			if !folders[folder] {
				_ = w.notify.Remove(folder)
			}
		}
		for folder := range folders {
			_ = w.notify.Add(folder)
		}
	}
	w.folders = folders
}

func (w *watcher) reload(ctx context.Context) {
	for quiet := w.settle(ctx); quiet != nil; quiet = w.settle(ctx) {
		l := newLoader(w.current.path, w.current.scope, w.current)
		next, err := l.load()
		w.seen = l.sources
		w.follow(w.seen)
		if !w.seen.unchangedSince(quiet) || w.seen.changed() {
			continue
		}
		w.due, w.forced, w.retryAt = false, false, time.Time{}
		applyErr := w.apply(next, err)
		switch {
		case err != nil:
		case applyErr != nil:
			// Files that load, but cannot be put in force, are worth another try even if they do not change.
			w.retryAt = time.Now().Add(pollInterval)
		default:
			w.current = next.forNextLoad()
		}
		return
	}
}

// settle waits until the files are at rest and returns them as they then are, or nil if ctx ends.
func (w *watcher) settle(ctx context.Context) *sources {
	for started, reported := time.Now(), false; ; {
		before := w.seen.restamped()
		select {
		case <-ctx.Done():
			return nil
		case <-w.force:
			w.forced = true
			continue
		case <-time.After(quietPeriod):
		}
		open, overdue := w.writers.firstOpen(before.paths()), time.Since(started) > patience
		if (open == "" || overdue && w.forced) && !before.changed() {
			return before
		}
		if open != "" && overdue && !reported {
			_ = w.apply(nil, problem.Problem{File: open, Message: "the file is still open for writing; close it, or send SIGHUP to read it as it is"})
			reported = true
		}
	}
}

// unchangedSince reports whether each source is in earlier, and as it was there. A
// file that a new configuration names for the first time has yet to be seen at rest.
func (s *sources) unchangedSince(earlier *sources) bool {
	stamps := map[string]stamp{}
	for _, file := range earlier.files {
		stamps[file.key()] = file.stamp
	}
	for _, file := range s.files {
		if old, found := stamps[file.key()]; !found || !old.equal(file.stamp) {
			return false
		}
	}
	return true
}
