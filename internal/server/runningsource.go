package server

import (
	"context"

	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/relay"
	"github.com/rppm/rppm/internal/source/sqlsource"
)

// A feed is what the server needs of either kind of source.
type feed interface {
	source.Feed
	// Prepared waits for the first attempt to read, and returns how it ended.
	Prepared(ctx context.Context) error
	Close()
}

// A runningSource reads a database, or else receives from a relay.
type runningSource struct {
	feed
	name  string
	stats func() (tables []string, stats sqlsource.Stats)

	// A source has either these two, or relayed.
	database *mapping.Plan
	hub      *relay.Hub
	relayed  *relay.Plan
}

func (s *server) startDatabase(plan *mapping.Plan) *runningSource {
	hub := relay.NewHub(plan.Name, sqlsource.Start(plan, s.Log), s.graph.System(), s.Log)
	var tables []string
	for _, table := range plan.Tables {
		tables = append(tables, table.Name)
	}
	stats := func() ([]string, sqlsource.Stats) { return tables, hub.Stats() }
	return &runningSource{feed: hub, name: plan.Name, stats: stats, database: plan, hub: hub}
}

func (s *server) startReceiver(plan *relay.Plan) *runningSource {
	receiver := relay.Start(plan, s.Log)
	return &runningSource{feed: receiver, name: plan.Name, stats: receiver.Stats, relayed: plan}
}

// hubOf returns nil unless a source of that name reads a database.
func (s *server) hubOf(name string) *relay.Hub {
	for _, running := range s.runningSources() {
		if running.name == name {
			return running.hub
		}
	}
	return nil
}
