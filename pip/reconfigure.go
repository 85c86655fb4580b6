package pip

import (
	"context"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
)

// reloadPatience is how long a reload waits for a store that it does not need. It is short, as the reload may revoke something.
const reloadPatience = time.Second

// reconfigure puts a setup in force, and the files' edges unless files is nil, in one step.
// A store that fails does not stop it: if the new policy's history cannot be loaded, decisions fail until it can.
func (l *loader) reconfigure(ctx context.Context, setup graph.Setup, files *graph.View) error {
	l.mu.Lock()
	defer l.mu.Unlock()

	if files != nil && !files.Setup.Model.Equal(setup.Model) {
		return errOtherModel
	}
	old := l.replica.latest()
	var changed counts
	fileChanges := compareFiles(old, files).counted(&changed)
	defer l.unloadUnread() //nolint:errcheck // fails only once the graph is closed

	// The old policy goes on deciding while the new one's history is loaded.
	missing := missingReads(old, setup.Reads)
	loadErr := l.loadHistory(ctx, missing)
	isFirstPolicy := old.Setup.Policy == nil
	if loadErr != nil && (isFirstPolicy || ctx.Err() != nil) {
		return loadErr
	}

	// The backlog may have history of those labels too, and the load is not whole without it.
	needsBacklog := len(missing) > 0 && loadErr == nil
	patience := reloadPatience
	if needsBacklog {
		patience = storeTimeout
	}
	resume, err := l.quiesce(ctx, patience)
	defer resume()
	if needsBacklog {
		loadErr = err
	}

	err = l.replica.alter(ctx, func(t *transaction) error {
		t.Setup = &setup
		t.InMemory = union(t.InMemory, setup.Reads)
		t.Unloaded = loadErr != nil
		t.startEra()
		if err := fileChanges.apply(t.Draft); err != nil {
			return err
		}
		if setup.Model.Equal(old.Setup.Model) {
			return nil
		}
		return refit(t.Draft)
	})
	if err != nil {
		return err
	}
	changed.report(l.log, "files")
	if loadErr != nil {
		l.log.Error("the new policy reads history that cannot be loaded; decisions are indeterminate until it is", "error", loadErr)
	}
	return nil
}

// missingReads returns those of the labels whose history a view may lack.
func missingReads(v *graph.View, labels graph.Reads) graph.Reads {
	if v.Unloaded {
		return labels
	}
	return slices.DeleteFunc(slices.Clone(labels), func(label string) bool { return slices.Contains(v.Setup.Reads, label) })
}

// quiesce gets all history so far into the store, and lets no more be recorded until resume is called.
// Call resume after an error too. What is still on its way then follows later, as another sidecar's history would.
func (l *loader) quiesce(ctx context.Context, patience time.Duration) (resume func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	// While the backlog is shut, every decision needs the store. The first flush shows that the store works.
	if err := l.flusher.flush(ctx); err != nil {
		return func() {}, err
	}
	l.backlog.shut()
	if err := l.flusher.flush(ctx); err != nil {
		return l.backlog.reopen, err
	}
	if err := l.committer.suspend(ctx); err != nil {
		return l.backlog.reopen, err
	}
	return func() {
		l.committer.resume()
		l.backlog.reopen()
	}, nil
}
