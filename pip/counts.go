package pip

import (
	"context"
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

// counted returns a diff that adds to c when it is applied.
func (diff holderDiff) counted(c *counts) holderDiff {
	c.removed += len(diff.drops)
	if diff.sets != nil {
		diff.sets = c.of(diff.sets)
	}
	return diff
}

func (c counts) report(log *slog.Logger, of string, more ...any) {
	if c != (counts{}) {
		log.Info("relationships from "+of+" changed", append([]any{"added_or_changed", c.set, "removed", c.removed}, more...)...)
	}
}

// A meter logs a source's first counts at once, and gathers those that soon follow.
type meter struct {
	lifetime context.Context
	log      *slog.Logger

	mu      sync.Mutex // guards the fields below
	tables  []string
	pending counts
	resting bool // it has logged within countsEvery
}

func (m *meter) add(c counts, tables []string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tables = tables
	m.pending.set += c.set
	m.pending.removed += c.removed
	if !m.resting {
		m.report()
	}
}

// report logs the pending counts, if any, and comes back after a rest. The caller has mu.
func (m *meter) report() {
	m.resting = m.pending != counts{}
	if !m.resting {
		return
	}
	m.pending.report(m.log, "a source", "tables", m.tables)
	m.pending = counts{}
	go func() {
		pause(m.lifetime, countsEvery, nil)
		m.mu.Lock()
		defer m.mu.Unlock()
		m.report()
	}()
}
