package sqlsource

import (
	"log/slog"
	"time"

	"github.com/rppm/rppm/internal/source/mapping"
)

// A table that does not fit at all must not flood the log.
const misfitLines, misfitPeriod = 20, time.Minute

// A misfitLog gives each table its own allowance, so that one's noise cannot hide another's ban.
type misfitLog struct {
	log    *slog.Logger
	tables []*mapping.Table
	since  time.Time
	lines  map[int]int
}

func (m *misfitLog) report(table int, misfit error) {
	if time.Since(m.since) > misfitPeriod {
		m.since, m.lines = time.Now(), map[int]int{}
	}
	m.lines[table]++
	switch {
	case m.lines[table] <= misfitLines:
		m.log.Warn("a row does not fit; if it is a ban, the ban may not be in force", "table", m.tables[table].Name, "error", misfit)
	case m.lines[table] == misfitLines+1:
		m.log.Warn("more rows do not fit; for up to a minute they are only counted, in rppm_source_misfits", "table", m.tables[table].Name)
	}
}
