// Package disk gives a pip.Graph a durable store in a folder. It is the store that
// the sidecar uses by default, so `sidecar export` and `sidecar import` work on it.
//
// Give the result of [Open] to pip.Open, as Options.Store. The graph then owns the store, and closes it.
// Each commit is synced to the disk before it counts.
//
// A folder serves one graph at a time, so several processes cannot share it.
// The store logs through slog.Default, and not through the graph's logger.
//
// This package stands apart from pip so that a program which keeps its graph in memory does not link a database.
package disk

import (
	"log/slog"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/embedded"
	"github.com/rppm/rppm/pip"
)

// Open opens the store in dir, or makes one if there is none. It fails if the store
// is damaged, was written by a newer version, or is open in another process.
func Open(dir string) (pip.Store, error) {
	s, err := embedded.Open(dir, store.Options{Log: slog.Default()})
	if err != nil {
		return nil, err
	}
	return s, nil
}
