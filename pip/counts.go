package pip

import (
	"iter"
	"log/slog"
	"sync"
	"time"

	"github.com/rppm/rppm/internal/source"
)

// countsEvery keeps a busy source to a few lines of the log a minute.
const countsEvery = 10 * time.Second

// The trail holds only the store's changes. Those of files and sources go to the log, as counts.
type counts struct {
	set, removed int
}

// of counts holdings as they pass.
func (c *counts) of(holdings iter.Seq[source.Holding]) iter.Seq[source.Holding] {
	return func(yield func(source.Holding) bool) {
		for h := range holdings {
			if len(h.Copies) > 0 {
				c.set++
			} else {
				c.removed++
			}
			if !yield(h) {
				return
			}
		}
	}
}

// counted returns a revision that adds to c when it is applied.
func (r revision) counted(c *counts) revision {
	if c.removed += len(r.drops); r.sets != nil {
		r.sets = c.of(r.sets)
	}
	return r
}

func (c counts) report(log *slog.Logger, of string, more ...any) {
	if c != (counts{}) {
		log.Info("relationships from "+of+" changed", append([]any{"added_or_changed", c.set, "removed", c.removed}, more...)...)
	}
}

// A meter logs a source's first counts at once, and gathers those that soon follow.
type meter struct {
	mu      sync.Mutex // guards the rest
	pending counts
	resting bool
}

func (in *intake) count(c counts) {
	m := &in.meter
	m.mu.Lock()
	defer m.mu.Unlock()
	m.pending = counts{m.pending.set + c.set, m.pending.removed + c.removed}
	if m.resting || m.pending == (counts{}) {
		return
	}
	m.pending.report(in.g.log, "a source", "tables", in.holders)
	m.pending, m.resting = counts{}, true
	go func() {
		in.g.pause(countsEvery, nil)
		m.mu.Lock()
		m.resting = false
		m.mu.Unlock()
		in.count(counts{})
	}()
}
