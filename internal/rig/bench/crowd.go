package main

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/grpc/codes"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pip"
)

// A distant server is PostgreSQL behind a relay that adds a millisecond each way.
type distant struct {
	*harness.Postgres
	relay string
}

// store returns the store section for a new database, given a namespace.
func (d distant) store() func(namespace string) string {
	url := harness.URL(d.relay, must(d.NewDatabase()))
	return func(namespace string) string {
		return fmt.Sprintf("store: {postgres: %q, namespace: %s}\n", url, namespace)
	}
}

func (b *bench) crowd() {
	server := must(harness.StartPostgres())
	defer server.Close()
	relay, stop, err := harness.Delay(server.Address, time.Millisecond)
	check(err)
	defer stop() //nolint:errcheck // the run is over
	d := distant{server, relay}
	b.thirtySidecars(d)
	b.largeClass(d)
	b.namespaces(d)
}

// timings are of checks that must each be permitted, unless they fail.
type timings struct {
	mu           sync.Mutex
	milliseconds []float64
	failed       int
}

func (ts *timings) ask(t *target, path string) {
	request, start := checkOf(path, "x-user", newUser()), time.Now()
	code := codes.Code(must(auth.NewAuthorizationClient(t.conn).Check(ctx, request)).GetStatus().GetCode())
	took := time.Since(start).Seconds() * 1000
	ts.mu.Lock()
	defer ts.mu.Unlock()
	ts.milliseconds = append(ts.milliseconds, took)
	if code == codes.Unavailable {
		ts.failed++
	} else {
		pair{allowed: true}.verify(code == codes.OK)
	}
}

func (ts *timings) percentile(p int) float64 { return percentile(ts.milliseconds, p) }

// paced calls do so often a second, at a random moment of each period, whether or not earlier calls have ended.
func paced(all *sync.WaitGroup, perSecond, seconds int, do func()) {
	period := time.Second / time.Duration(perSecond)
	for i := range perSecond * seconds {
		all.Add(1)
		time.AfterFunc(time.Duration(i)*period+rand.N(period), func() {
			defer all.Done()
			do()
		})
	}
}

func (b *bench) thirtySidecars(d distant) {
	const seconds = 20
	run := func(size int) (walls *timings, cost string) {
		config, audits := wallConfig+d.store()("default"), &timings{}
		var sidecars []*target
		for range size {
			s := b.start(b.project(banks, config))
			defer s.stop()
			audits.ask(s, "/files/a")
			sidecars = append(sidecars, s)
		}
		walls = &timings{}
		var all sync.WaitGroup
		for _, s := range sidecars {
			paced(&all, 4, seconds, func() { walls.ask(s, "/files/a") })
			paced(&all, 8, seconds, func() { audits.ask(s, "/files/unowned") })
		}
		url := harness.URL(d.Address, "postgres")
		transactions := func() float64 {
			return must(strconv.ParseFloat(must(harness.Query(url, "SELECT sum(xact_commit) FROM pg_stat_database")), 64))
		}
		time.Sleep(seconds / 4 * time.Second)
		before := transactions()
		time.Sleep(seconds / 2 * time.Second)
		cost = fmt.Sprintf("%.0f transactions a second, on %s connections", (transactions()-before)/(seconds/2),
			must(harness.Query(url, "SELECT count(*) - 1 FROM pg_stat_activity WHERE backend_type = 'client backend'")))
		all.Wait()
		walls.failed += audits.failed
		return walls, cost
	}
	alone, _ := run(1)
	thirty, cost := run(30)
	ratio := thirty.percentile(50) / alone.percentile(50)
	judge("30 sidecars, each raising 4 walls and auditing 8 new pairs a second: median wall latency, against one alone", "3 times at most, none failing",
		ratio <= 3 && thirty.failed == 0, "%.1f times (%.1f against %.1f ms; p99 %.0f ms), %d failing", ratio, thirty.percentile(50), alone.percentile(50), thirty.percentile(99), thirty.failed)
	report("the same 30 sidecars: load on the server", "%s", cost)

	// With so many callers the lock is never free, so the rate shows how long a commit holds it.
	var sidecars []*target
	config := wallConfig + d.store()("default")
	for range 8 {
		s := b.start(b.project(banks, config))
		defer s.stop()
		sidecars = append(sidecars, s)
	}
	report("commits a second in one namespace, from 8 sidecars with one caller each", "%.0f", commitRate(sidecars, 5*time.Second))
}

// commitRate has one caller at each sidecar raise walls for a while.
func commitRate(sidecars []*target, period time.Duration) float64 {
	var all sync.WaitGroup
	var raised atomic.Int64
	start := time.Now()
	for _, s := range sidecars {
		all.Go(func() {
			for ; time.Since(start) < period; raised.Add(1) {
				pair{allowed: true}.verify(s.permits(checkOf("/files/a", "x-user", newUser())))
			}
		})
	}
	all.Wait()
	return float64(raised.Load()) / time.Since(start).Seconds()
}

// classOf adds file:big, whose company is in a class of this size.
func classOf(size int) *workload {
	w := &workload{edges: append(slices.Clone(banks.edges), pip.Relationship{From: "file:big", Label: "of", To: "company:0"})}
	for i := range size {
		w.edges = append(w.edges, pip.Relationship{From: fmt.Sprint("company:", i), Label: "in", To: "sector:big"})
	}
	return w
}

func (b *bench) largeClass(d distant) {
	atOnce := func(s *target, reads *timings) float64 {
		return 1000 * 100 / rate(100, 100, func(int) { reads.ask(s, "/files/big") })
	}
	derived, reads := strings.Replace(wallConfig, "class: in}", "class: in, blocked: derived}", 1), &timings{}
	small, large := b.start(b.project(classOf(10), derived+d.store()("default"))), b.start(b.project(classOf(10_000), derived+d.store()("default")))
	ms := inTurns(15, func() float64 { return atOnce(small, reads) }, func() float64 { return atOnce(large, reads) })
	small.stop()
	large.stop()
	judge("100 first reads at once in a class of 10,000, against a class of 10, with `blocked: derived`", "5 times at most, none failing",
		ms[1]/ms[0] <= 5 && reads.failed == 0, "%.1f times (%.0f against %.0f ms), %d failing", ms[1]/ms[0], ms[1], ms[0], reads.failed)

	config := wallConfig + d.store()("default")
	busy, other := b.start(b.project(classOf(10_000), config)), b.start(b.project(classOf(10_000), config))
	defer busy.stop()
	defer other.stop()
	reads, others := &timings{}, &timings{}
	var all sync.WaitGroup
	for _, s := range []*target{busy, other} {
		paced(&all, 10, 5, func() { others.ask(s, "/files/a") })
	}
	atOnce(busy, reads)
	all.Wait()
	judge("the same with `blocked: recorded`: walls in a small class meanwhile, on that sidecar and on another", "none failing", others.failed == 0,
		"%d of %d failing, p50 %.0f ms, p99 %.0f ms; %d of the 100 large ones time out", others.failed, len(others.milliseconds), others.percentile(50), others.percentile(99), reads.failed)
}

// namespaces slows the disk with commit_delay, which holds back each flush of the WAL by 50 ms.
func (b *bench) namespaces(d distant) {
	in := d.store()
	var sidecars []*target
	for i := range 6 {
		s := b.start(b.project(banks, wallConfig+in(fmt.Sprint("n", i))))
		defer s.stop()
		sidecars = append(sidecars, s)
	}
	check(d.Set("commit_delay = 50000", "commit_siblings = 0"))
	of := func(count int) func() float64 {
		return func() float64 { return commitRate(sidecars[:count], 2*time.Second) }
	}
	r := inTurns(3, of(1), of(6))
	judge("six namespaces against one, when the disk is slow", "4 times or more", r[1]/r[0] >= 4, "%.1f times (%.0f against %.0f commits a second)", r[1]/r[0], r[1], r[0])
}
