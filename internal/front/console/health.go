package console

import (
	"cmp"
	"time"
)

// Status is what only the server knows of itself.
type Status struct {
	Version string    `json:"version"`
	Started time.Time `json:"started"`
	// Store is "embedded" or "postgres".
	Store string `json:"store"`
	// NotReady is the reason, if there is one.
	NotReady string `json:"not_ready,omitempty"`
	// Reloads are the latest, newest first.
	Reloads []Reload `json:"reloads"`
	// NeedRestart names the changed settings that are not in force.
	NeedRestart []string `json:"need_restart"`
	Sources     []Source `json:"sources"`
	// Warnings are those of the configuration in force.
	Warnings []error `json:"-"`
}

// A Reload is one attempt to put the files in force.
type Reload struct {
	At     time.Time `json:"at"`
	Digest string    `json:"digest,omitempty"`
	Error  string    `json:"error,omitempty"`
}

// A Source is a database that relationships are read from.
type Source struct {
	Name string `json:"name"`
	// Untrusted says why no decision may rest on it.
	Untrusted  string  `json:"untrusted,omitempty"`
	Live       bool    `json:"live"`
	LagSeconds float64 `json:"lag_seconds"`
	Failures   uint64  `json:"failures"`
	Tables     []Table `json:"tables"`
}

// A Table is one table of a Source.
type Table struct {
	Name    string `json:"name"`
	Rows    int    `json:"rows"`
	Edges   int    `json:"edges"`
	Misfits int    `json:"misfits"`
}

func (s *Sidecar) health(q query) (any, error) {
	status, stats, cache := s.Status(), s.Graph.System().Stats(), s.Enforcer.Engine.CacheStats()
	// A failed reload's error can quote any part of the configuration.
	for i, r := range status.Reloads {
		if r.Error != "" && !q.isAdmin() {
			status.Reloads[i].Error = "the reason is in the sidecar's log, and is shown here to a token of scope admin"
		}
	}
	return map[string]any{
		"status": status, "digest": s.Enforcer.State().Digest, "monitor": s.Enforcer.State().Monitor,
		"entities": stats.Entities, "relationships": stats.Relationships, "misfits": stats.Misfits, "history": stats.History,
		"revision": stats.Revision, "backlog": stats.Backlog, "commits": stats.Commits, "failed_commits": stats.FailedCommits,
		"commit_seconds": stats.CommitSeconds / float64(cmp.Or(stats.Commits, 1)), "staleness_seconds": stats.StalenessSeconds,
		"unsettled": s.Graph.System().Latest().UnsettledCount, "cache_hits": cache.Hits, "cache_misses": cache.Misses,
	}, nil
}
