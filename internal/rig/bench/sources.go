package main

import (
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/rppm/rppm/internal/rig/harness"
)

// driveTables hold the workload as an application would: a table for each kind of edge, keyed by its two ids.
var driveTables = []struct{ name, from, label, to string }{
	{"memberships", "user", "member", "group"}, {"subgroups", "group", "member", "group"},
	{"folder_grants", "group", "viewer", "folder"}, {"doc_grants", "user", "viewer", "doc"},
	{"subfolders", "folder", "contains", "folder"}, {"documents", "folder", "contains", "doc"},
}

// An application is a database that holds a workload, and a project that follows it live.
type application struct {
	*workload
	url, dir string
	conn     *pgx.Conn
}

func (b *bench) application(pg *harness.Postgres, w *workload) *application {
	a := &application{workload: w, url: harness.URL(pg.Address, must(pg.NewDatabase())), dir: b.dir()}
	a.conn = must(pgx.Connect(ctx, a.url))
	section := fmt.Sprintf("sources:\n  - name: app\n    url: %s\n    publication: rppm\n    tables:", a.url)
	for _, t := range driveTables {
		var rows [][]any
		for _, e := range w.edges {
			from, fromFits := strings.CutPrefix(e.From, t.from+":")
			if to, toFits := strings.CutPrefix(e.To, t.to+":"); fromFits && toFits && e.Label == t.label {
				rows = append(rows, []any{from, to})
			}
		}
		a.run("CREATE TABLE " + t.name + " (a text, b text)")
		must(a.conn.CopyFrom(ctx, pgx.Identifier{t.name}, []string{"a", "b"}, pgx.CopyFromRows(rows)))
		a.run("ALTER TABLE " + t.name + " ADD PRIMARY KEY (a, b)")
		section += fmt.Sprintf("\n      - {table: %s, edges: \"%s:{a} %s %s:{b}\"}", t.name, t.from, t.label, t.to)
	}
	a.run("CREATE TABLE unrelated (n int PRIMARY KEY); INSERT INTO unrelated VALUES (0); CREATE PUBLICATION rppm FOR ALL TABLES")
	a.run("VACUUM ANALYZE")
	check(harness.WriteFiles(a.dir, map[string]string{"sidecar.yaml": strings.Replace(driveConfig, "relationships: [relationships.csv]", section, 1)}))
	return a
}

func (a *application) run(sql string) { check(a.conn.PgConn().Exec(ctx, sql).Close()) }

func (b *bench) sources() {
	pg := must(harness.StartLogicalPostgres())
	defer pg.Close()
	small, large := b.application(pg, b.small), b.application(pg, drive(10))
	small.run("CHECKPOINT")
	b.sourceRates(small)
	b.sourceStartUp(large)
	b.sourceChanges(small, large)
}

func (b *bench) sourceRates(a *application) {
	files, live := b.start(b.project(a.workload, driveConfig)), b.start(a.dir)
	defer files.stop()
	defer live.stop()
	hot := func(t *target, allowed bool) func() float64 {
		pairs := slices.DeleteFunc(slices.Clone(a.pairs[:2*hotPairs]), func(p pair) bool { return p.allowed != allowed })
		checks := byHeader(pairs)
		t.throughput(pairs, checks, 4*hotPairs)
		return func() float64 { return t.throughput(pairs, checks, drivePairs/2) }
	}
	r := inTurns(grpcRounds, hot(files, true), hot(live, true), hot(files, false), hot(live, false))
	judge("permits over gRPC, a live source against files", "0.95 or more", r[1]/r[0] >= 0.95, "%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
	judge("denials over gRPC, a live source against files", "0.50 or more", r[3]/r[2] >= 0.50, "%.2f (%.0f against %.0f a second)", r[3]/r[2], r[3], r[2])

	stop, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for tick := time.Tick(5 * time.Millisecond); ; a.run("UPDATE unrelated SET n = n + 1") {
			select {
			case <-tick:
			case <-stop:
				return
			}
		}
	}()
	r = inTurns(grpcRounds, hot(files, false), hot(live, false))
	close(stop)
	<-stopped
	judge("the same denials, while the application commits 200 times a second", "0.50 or more", r[1]/r[0] >= 0.50, "%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
}

// startUp returns a side for inTurns: the seconds until a project is ready, on an empty store.
func (b *bench) startUp(dir string) func() float64 {
	return func() float64 {
		check(os.RemoveAll(dir + "/data"))
		start := time.Now()
		defer b.start(dir).stop()
		return time.Since(start).Seconds()
	}
}

func (b *bench) sourceStartUp(a *application) {
	s := inTurns(5, b.startUp(b.project(a.workload, driveConfig)), b.startUp(a.dir))
	judge("a million rows: start-up, against the same CSV", "3 times at most", s[1]/s[0] <= 3, "%.1f times (%.2f against %.2f s)", s[1]/s[0], s[1], s[0])

	t := b.start(a.dir)
	defer t.stop()
	t.throughput(a.pairs, byHeader(a.pairs), drivePairs)
	for range 2 {
		must(harness.Call(http.MethodGet, "http://"+t.sidecar.Address["diagnostics"]+"/debug/pprof/heap?gc=1", ""))
	}
	each := must(t.sidecar.Metric("go_memstats_heap_alloc_bytes")) / float64(len(a.edges))
	judge("a million rows: live heap", "150 B each or less", each <= 150, "%.0f B each", each)
}

// sourceChanges times revocations: a permit waits for nothing, so the last permit shows how long the old state lasted.
func (b *bench) sourceChanges(small, large *application) {
	const changes = 200
	var delays []float64
	side := func(a *application, t *target) func() float64 {
		pairs := slices.DeleteFunc(slices.Clone(a.pairs[:2*changes]), func(p pair) bool { return p.allowed })
		checks := byHeader(pairs)
		return func() float64 {
			var own []float64
			for i, p := range pairs {
				ids := fmt.Sprintf("('%s', '%s')", p.userID(), strings.TrimPrefix(p.doc, "doc:"))
				a.run("INSERT INTO doc_grants VALUES " + ids)
				pair{p.user, p.doc, true}.verify(t.permits(checks[i]))
				start := time.Now()
				for a.run("DELETE FROM doc_grants WHERE (a, b) = " + ids); t.permits(checks[i]); {
					if time.Since(start) > time.Minute {
						p.verify(true)
					}
				}
				own = append(own, time.Since(start).Seconds()*1e3)
			}
			if a == large {
				delays = append(delays, own...)
			}
			return percentile(own, 50)
		}
	}
	onSmall, onLarge := b.start(small.dir), b.start(large.dir)
	defer onSmall.stop()
	defer onLarge.stop()
	ms := inTurns(7, side(small, onSmall), side(large, onLarge))
	p99 := percentile(delays, 99)
	judge("a million rows: from sending a DELETE to the first denial", "p99 under 20 ms", p99 < 20, "p50 %.1f ms, p99 %.1f ms", percentile(delays, 50), p99)
	judge("ten times the rows: the same change", "1.25 times at most", ms[1]/ms[0] <= 1.25, "%.2f times (%.2f against %.2f ms)", ms[1]/ms[0], ms[1], ms[0])
}
