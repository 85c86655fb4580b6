package server

import (
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/front/console"
)

// keptReloads fills the console's table. The log has them all.
const keptReloads = 20

// A diary is what the console shows of the server's past.
type diary struct {
	mu       sync.Mutex // guards the rest
	started  time.Time
	warnings []error
	reloads  []console.Reload // newest first
}

func (d *diary) start(cfg *config.Config) { d.started, d.warnings = time.Now(), cfg.Warnings }

// noteReload notes how a reload ended, and returns its error.
func (d *diary) noteReload(next *config.Config, err error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	reload := console.Reload{At: time.Now()}
	if err != nil {
		reload.Error = err.Error()
	} else {
		reload.Digest, d.warnings = next.Parts().State.Digest, next.Warnings
	}
	d.reloads = append([]console.Reload{reload}, d.reloads[:min(len(d.reloads), keptReloads-1)]...)
	return err
}

func (s *server) withConsole(api http.Handler) http.Handler {
	return console.Beside(api, console.Sidecar{Enforcer: s.enforcer, Graph: s.graph, Parts: s.parts.Load, Status: s.status})
}

func (s *server) status() console.Status {
	status := console.Status{
		Version: s.Version, Store: "embedded", NotReady: textOf(s.ready()), NeedRestart: s.started.NeedingRestart(s.parts.Load().Settings),
	}
	if s.started.Store.Postgres != "" {
		status.Store = "postgres"
	}
	for _, running := range s.runningSources() {
		tables, stats := running.stats()
		source := console.Source{
			Name: running.name, Untrusted: textOf(running.Trusted()), Live: stats.Streaming, Tables: []console.Table{},
			LagSeconds: stats.Lag.Seconds(), Failures: stats.Failures,
		}
		for i, counts := range stats.Tables {
			source.Tables = append(source.Tables, console.Table{Name: tables[i], Rows: counts.Rows, Edges: counts.Edges, Misfits: counts.Misfits})
		}
		status.Sources = append(status.Sources, source)
	}
	s.diary.mu.Lock()
	defer s.diary.mu.Unlock()
	status.Started, status.Warnings, status.Reloads = s.diary.started, s.diary.warnings, slices.Clone(s.diary.reloads)
	return status
}

func textOf(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}
