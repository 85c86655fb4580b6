package main

import (
	"fmt"
	"math"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func (b *bench) scaling() {
	large := drive(10)
	smallDir, largeDir := b.project(b.small, driveConfig), b.project(large, driveConfig)
	b.memory(large, largeDir)

	startUp := func(dir string) func() float64 {
		return func() float64 {
			check(os.RemoveAll(dir + "/data"))
			start := time.Now()
			defer b.start(dir).stop()
			return time.Since(start).Seconds()
		}
	}
	s := inTurns(5, startUp(smallDir), startUp(largeDir))
	judge("ten times the graph: start-up", "12 times at most", s[1]/s[0] <= 12, "%.1f times (%.2f against %.2f s)", s[1]/s[0], s[1], s[0])

	smallConfig, largeConfig := load(smallDir), load(largeDir)
	us := inTurns(7, b.uncached(smallConfig, b.small), b.uncached(largeConfig, large))
	judge("ten times the graph: an uncached decision", "3 times at most", us[1]/us[0] <= 3, "%.1f times (%.1f against %.1f µs)", us[1]/us[0], us[1], us[0])

	for _, size := range []struct {
		name string
		w    *workload
		e    engine
	}{{"100,000", b.small, b.open(smallConfig, smallConfig.Cache)}, {"a million", large, b.open(largeConfig, largeConfig.Cache)}} {
		report("resource search, "+size.name+" relationships: µs a result, by size of answer", "%s", searchCosts(size.e, size.w))
		size.e.close()
	}
	b.hubWrites()
}

func (t *target) liveHeap() float64 {
	for range 2 {
		must(harness.Call(http.MethodGet, "http://"+t.sidecar.Address["diagnostics"]+"/debug/pprof/heap?gc=1", ""))
	}
	return must(t.sidecar.Metric("go_memstats_heap_alloc_bytes"))
}

// memory is of the whole process, after it has served the workload.
func (b *bench) memory(w *workload, dir string) {
	t := b.start(dir)
	defer t.stop()
	t.throughput(w.pairs, byHeader(w.pairs), drivePairs)
	each := t.liveHeap() / float64(len(w.edges))
	judge("a million relationships: live heap", "65 B each or less", each <= 65, "%.0f B each", each)

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", t.PID()))
	if _, rest, found := strings.Cut(string(status), "VmHWM:"); err == nil && found {
		var kibibytes float64
		must(fmt.Sscan(rest, &kibibytes))
		peak := kibibytes * 1024 / 1e6
		judge("a million relationships: peak resident memory", "350 MB or less", peak <= 350, "%.0f MB", peak)
	}
}

func searchCosts(e engine, w *workload) string {
	var seconds, results [7]float64 // by the number of digits in the size of the answer
	for _, user := range w.users[:400] {
		start := time.Now()
		found := must(e.SearchObjects(ctx, pdp.Request{Subject: user, Action: "read"}, "doc", pdp.Page{Limit: math.MaxInt}))
		digits := len(fmt.Sprint(len(found)))
		seconds[digits], results[digits] = seconds[digits]+time.Since(start).Seconds(), results[digits]+float64(len(found))

		want := closure(w.out["contains"], w.granted(user)...)
		for _, doc := range found {
			pair{user, doc, want[doc]}.verify(true)
			delete(want, doc)
		}
		for left := range want {
			pair{user, left, strings.HasPrefix(left, "doc:")}.verify(false)
		}
	}
	var costs []string
	for digits, count := range results {
		if count > 0 {
			costs = append(costs, fmt.Sprintf("under %.0f: %.1f", math.Pow10(digits), seconds[digits]*1e6/count))
		}
	}
	return strings.Join(costs, "; ")
}

// hubWrites uses no disk, whose sync would hide the difference.
func (b *bench) hubWrites() {
	g := must(pip.Open(ctx, pip.Model{Types: []string{"n"}, Labels: map[string][]string{"r": {"n -> n"}}}, pip.Options{}))
	defer g.Close()
	edge := func(from string, i int) pip.Relationship {
		return pip.Relationship{From: from, Label: "r", To: fmt.Sprint("n:", i)}
	}
	var edges []pip.Relationship
	for i := range 100_000 {
		edges = append(edges, edge("n:hub", 2*i), edge(fmt.Sprint("n:small", i/10), 2*i+1))
	}
	must(g.Write(ctx, edges, nil))
	addOne := func(from string, parity int) func() float64 {
		return func() (total float64) {
			const count = 1000
			for i := range count {
				one := []pip.Relationship{edge(from, 20+198*i+parity)}
				total += micros(1, func(int) { must(g.Write(ctx, one, nil)) })
				must(g.Write(ctx, nil, one))
			}
			return total / count
		}
	}
	us := inTurns(7, addOne("n:small0", 0), addOne("n:hub", 1))
	judge("adding an edge to an entity with 100,000, against one with 10", "10 times at most", us[1]/us[0] <= 10, "%.1f times (%.0f against %.0f µs)", us[1]/us[0], us[1], us[0])
}
