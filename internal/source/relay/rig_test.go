package relay

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/engine/graph"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/freshness"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/source/sqlsource"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
)

// These tests need no database. The tests of the built binary have real ones, and real graphs.

const token = "hunter2-hunter2-hunter2"

func planOf(t testing.TB, address string) *Plan {
	model := Must(schema.Compile([]string{"user", "doc"}, map[string][]string{"views": {"user -> doc"}, "banned": {"user -> doc"}}))(t)
	var problems problem.List
	plan := Compile("sources[0]", mapping.Source{Name: "app", Relay: address}, model, token, nil, &problems)
	Equal(t, problems, nil)
	return plan
}

func held(label string, doc any) source.Holding {
	h := gone(label, doc)
	h.Copies = []graph.Copy{{}}
	return h
}

func gone(label string, doc any) source.Holding {
	return source.Holding{Relationship: store.Relationship{From: "user:ana", Label: label, To: fmt.Sprint("doc:", doc)}}
}

// A memory stands in for the graph, on either side.
type memory struct {
	source.Follower
	mu    sync.Mutex
	edges map[store.Relationship]source.Holding
	// after, if set, sees each state.
	after func(edges []string)
}

func (m *memory) Replace(_ context.Context, reading source.Reading) error {
	m.put(true, reading.All())
	return nil
}

func (m *memory) Change(_ context.Context, changes iter.Seq[source.Holding]) error {
	m.put(false, changes)
	return nil
}

func (m *memory) put(replace bool, holdings iter.Seq[source.Holding]) {
	m.mu.Lock()
	if replace || m.edges == nil {
		m.edges = map[store.Relationship]source.Holding{}
	}
	for h := range holdings {
		h.Copies = slices.Clone(h.Copies)
		m.edges[h.Relationship] = h
		if len(h.Copies) == 0 {
			delete(m.edges, h.Relationship)
		}
	}
	m.mu.Unlock()
	if m.after != nil {
		m.after(m.list())
	}
}

func (m *memory) HeldBy(source.Feed) (iter.Seq[source.Holding], error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Values(maps.Clone(m.edges)), nil
}

// list returns each edge as "LABEL DOC".
func (m *memory) list() (all []string) {
	holdings, _ := m.HeldBy(nil)
	for h := range holdings {
		all = append(all, h.Label+" "+strings.TrimPrefix(h.To, "doc:"))
	}
	slices.Sort(all)
	return all
}

// An origin confirms a round whenever one is demanded, unless it is behind. The relay's model lacks the label banned.
type origin struct {
	*freshness.Tracker
	sink   source.MisfitSink
	behind sync.Mutex
	table  string
}

func (o *origin) Holders() []string                    { return []string{"source app, table " + o.table} }
func (o *origin) Live() bool                           { return true }
func (o *origin) Attach(sink source.Sink, _ time.Time) { o.sink = sink.(source.MisfitSink) }
func (o *origin) Prepared(context.Context) error       { return nil }
func (o *origin) Stats() sqlsource.Stats               { return sqlsource.Stats{} }
func (o *origin) Close()                               {}

func (o *origin) commit(holdings ...source.Holding) {
	var fitting []source.Holding
	for _, h := range holdings {
		if h.Label == "banned" {
			o.sink.NoteMisfit(h)
		} else {
			fitting = append(fitting, h)
		}
	}
	_ = o.sink.Change(context.Background(), slices.Values(fitting)) // a memory takes anything
}

type rig struct {
	*origin
	t    *testing.T
	hub  *Hub
	plan *Plan
}

func newRig(t *testing.T) *rig {
	o, relayed := &origin{Tracker: freshness.New("app", time.Hour), table: "shares"}, &memory{}
	r := &rig{origin: o, t: t, hub: NewHub("app", o, relayed, Quiet)}
	r.hub.Attach(relayed, time.Time{})
	go func() {
		for {
			select {
			case <-o.Demand():
			case <-t.Context().Done():
				return
			}
			o.behind.Lock()
			o.BeginRound()
			o.ConfirmRound()
			o.behind.Unlock()
		}
	}()
	r.plan = serve(t, func(w http.ResponseWriter, _ *http.Request) {
		if err := r.hub.Serve(t.Context(), w, func() bool { return true }); err != nil {
			http.Error(w, fmt.Sprintf(`{"detail": %q}`, err), http.StatusServiceUnavailable)
		}
	})
	return r
}

func serve(t *testing.T, handle http.HandlerFunc) *Plan {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return planOf(t, server.URL)
}

func (r *rig) receive(into *memory) *Receiver {
	receiver := Start(r.plan, Quiet)
	r.t.Cleanup(receiver.Close)
	receiver.Attach(into, time.Time{})
	return receiver
}

// catchUp goes on past a lost connection, which a loaded machine can cause.
func catchUp(t *testing.T, r *Receiver) {
	t.Helper()
	since := time.Now()
	Eventually(t, "the receiver catches up", func() bool { return r.Await(t.Context(), since) == nil })
}
