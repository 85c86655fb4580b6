package sqlsource

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"iter"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/rppm/rppm/internal/rig/harness"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/source"
	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// The tests share these servers, but for those that stop a server or change its settings.
var (
	postgresStarts sync.Map // for each version, the function that starts it once
	sharedMariaDB  = sync.OnceValues(func() (*harness.MariaDB, error) { return closeAtEnd(harness.StartMariaDB()) })
	closers        sync.Map
)

func sharedPostgres() (*harness.Postgres, error) { return sharedPostgresOf(harness.DefaultPostgres()) }

// sharedPostgresOf returns a server with settings that a careless reader would trip over.
func sharedPostgresOf(version harness.PostgresVersion) (*harness.Postgres, error) {
	start, _ := postgresStarts.LoadOrStore(version, sync.OnceValues(func() (*harness.Postgres, error) {
		return closeAtEnd(version.StartLogical("DateStyle = 'SQL, DMY'", "TimeZone = 'Asia/Tokyo'",
			"max_replication_slots = 60", "max_wal_senders = 60", "fsync = off"))
	}))
	return start.(func() (*harness.Postgres, error))()
}

// onEachVersion runs a test on the shared server of each version, all at once.
func onEachVersion(t *testing.T, test func(t *testing.T, pg *harness.Postgres)) {
	for _, version := range harness.PostgresVersions {
		t.Run(string(version), func(t *testing.T) {
			t.Parallel()
			test(t, Must(sharedPostgresOf(version))(t))
		})
	}
}

func closeAtEnd[T interface{ Close() error }](server T, err error) (T, error) {
	if err == nil {
		closers.Store(server, server.Close)
	}
	return server, err
}

func TestMain(m *testing.M) {
	m.Run()
	for _, closeServer := range closers.Range {
		_ = closeServer.(func() error)()
	}
}

// An app is an application's database.
type app struct {
	*sql.DB
	t    *testing.T
	name string
	url  string
}

func postgresApp(t *testing.T, pg *harness.Postgres, schema string) *app {
	name := Must(pg.NewDatabase())(t)
	url := harness.URL(pg.Address, name)
	return newApp(t, Must(sql.Open("pgx", url+"&default_query_exec_mode=simple_protocol"))(t), name, url, schema)
}

func mariaApp(t *testing.T, maria *harness.MariaDB, schema string) *app {
	name := Must(maria.NewDatabase())(t)
	return newApp(t, Must(maria.Open(name))(t), name, harness.MySQLURL(maria.Address, name), schema)
}

func newApp(t *testing.T, db *sql.DB, name, url, schema string) *app {
	t.Cleanup(func() { _ = db.Close() })
	a := &app{DB: db, t: t, name: name, url: url}
	a.run(schema)
	return a
}

func (a *app) run(statements ...string) {
	a.t.Helper()
	for _, statement := range statements {
		Must(a.Exec(statement))(a.t)
	}
}

type querier interface {
	Query(string, ...any) (*sql.Rows, error)
}

// lines returns the one column of a query, sorted and without repeats or NULLs.
func lines(q querier, query string) (all []string, err error) {
	rows, err := q.Query(query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var line sql.NullString
		if err := rows.Scan(&line); err != nil {
			return nil, err
		} else if line.Valid {
			all = append(all, line.String)
		}
	}
	slices.Sort(all)
	return slices.Compact(all), rows.Err()
}

// plan takes the keys of a source, less its name and URL.
func plan(t *testing.T, url, keys string) *mapping.Plan {
	var sources []mapping.Source
	OK(t, (&yamlfile.Decoder{}).Decode(Must(yamlfile.Parse("", fmt.Appendf(nil, "{name: app, url: %q, %s}", url, keys)))(t), &sources))
	model := Must(schema.Compile([]string{"user", "team", "doc"}, map[string][]string{
		"member": {"user -> team"}, "admin": {"user -> team"}, "owns": {"user -> doc"}, "in": {"doc -> team"},
	}))(t)
	var problems, warnings problem.List
	plans := mapping.Compile(sources, model, &problems, &warnings)
	CheckURLs(plans, &problems)
	OK(t, problems.Err())
	return plans[0]
}

// A follower is a source, with a sink that remembers each state that it has been in.
type follower struct {
	*Source
	t *testing.T

	mu     sync.Mutex
	held   map[heldEdge]string
	states []string
	logged bytes.Buffer
	// failure, if set, is what the sink returns from its next call.
	failure error
}

type heldEdge struct {
	holder int
	store.Relationship
}

func follow(t *testing.T, url, keys string) *follower {
	f := unattached(t, url, keys)
	f.Attach(f, time.Time{})
	return f
}

func unattached(t *testing.T, url, keys string) *follower {
	f := newSink(t)
	f.Source = Start(plan(t, url, keys), slog.New(slog.NewTextHandler(f, nil)))
	t.Cleanup(func() {
		if f.Close(); t.Failed() {
			t.Log(f.logText())
		}
	})
	return f
}

// newSink returns a follower that has no source yet.
func newSink(t *testing.T) *follower { return &follower{t: t, held: map[heldEdge]string{}} }

func (f *follower) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.logged.Write(line)
}

func (f *follower) logText() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.logged.String()
}

func (f *follower) failOnce(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.failure = err
}

func (f *follower) Replace(_ context.Context, reading source.Reading) error {
	return f.take(reading.All(), true)
}

func (f *follower) Change(_ context.Context, changes iter.Seq[source.Holding]) error {
	return f.take(changes, false)
}

func (f *follower) take(changes iter.Seq[source.Holding], whole bool) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.failure; err != nil {
		f.failure = nil
		return err
	}
	if whole {
		clear(f.held)
	}
	for h := range changes {
		key, line := heldEdge{h.Holder, h.Relationship}, h.From+" "+h.Label+" "+h.To
		for _, c := range h.Copies {
			if c.Unknown {
				line += " unknown"
			} else if !c.Expires.IsZero() {
				line += " until " + c.Expires.Format(time.DateTime)
			}
		}
		if f.held[key] = line; len(h.Copies) == 0 {
			delete(f.held, key)
		}
	}
	f.states = append(f.states, strings.Join(slices.Compact(slices.Sorted(maps.Values(f.held))), "\n"))
	return nil
}

func (f *follower) state() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.states[len(f.states)-1]
}

// seen returns each state that the sink has been in.
func (f *follower) seen() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.states)
}

// await is one wait for all that has been committed.
func (f *follower) await() error {
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	defer cancel()
	return f.Await(ctx, time.Now())
}

// holds checks the edges after the first wait that succeeds.
func (f *follower) holds(edges ...string) {
	f.t.Helper()
	Eventually(f.t, "the source answers", func() bool { return f.await() == nil })
	slices.Sort(edges)
	Equal(f.t, f.state(), strings.Join(edges, "\n"))
}

// refuses checks that a wait fails, and that the source is then not trusted.
func (f *follower) refuses(parts ...string) {
	f.t.Helper()
	Fails(f.t, f.await(), parts...)
	Fails(f.t, f.Trusted(), parts...)
}

func (f *follower) streams() {
	f.t.Helper()
	Eventually(f.t, "the source is followed live", func() bool { return f.Stats().Streaming })
}
