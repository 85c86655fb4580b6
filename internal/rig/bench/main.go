// Command bench measures the figures in docs/performance.md. Run it with `make bench`.
//
// Each ratio comes from turns of its two sides in one run, and every answer is
// checked. All traffic stays on loopback, and all loops are bounded.
package main

import (
	"flag"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

type group struct {
	name string
	run  func(*bench)
}

var groups = []group{
	{"grpc", (*bench).grpcThroughput}, {"engine", (*bench).inProcess}, {"cache", (*bench).hitRatios}, {"scale", (*bench).scaling},
	{"history", (*bench).history}, {"envoy", (*bench).throughEnvoy}, {"fleet", (*bench).fleet},
	{"crowd", (*bench).crowd}, {"remembered", (*bench).remembered}, {"audit", (*bench).audit},
	{"sources", (*bench).sources}, {"answers", (*bench).answers}, {"convert", (*bench).converted}, {"language", (*bench).language}, {"huge", (*bench).tenMillion},
	{"console", (*bench).console}, {"relay", (*bench).relay}, {"narrow", (*bench).narrow}, {"requests", (*bench).requests},
	{"protocols", (*bench).protocols},
}

type bench struct {
	binary, scratch string
	small           *workload
	chart           []bar
}

func main() {
	log.SetFlags(0)
	slog.SetLogLoggerLevel(slog.LevelError) // each new store would be warned of
	only := flag.String("only", "", "the groups to run, with commas between; all by default")
	binary := flag.String("sidecar", "bin/sidecar", "the sidecar to measure")
	floor := flag.String("floor", "", "be the do-nothing ext_authz server, at this address")
	floorTakesBody := flag.Bool("floor-takes-body", false, "with -floor, ask Envoy's ext_proc filter for each request's body")
	flag.Parse()
	if *floor != "" {
		serveFloor(*floor, *floorTakesBody)
		return
	}
	b := &bench{binary: must(filepath.Abs(*binary)), scratch: must(os.MkdirTemp("", "rppm-bench-")), small: drive(1)}
	defer os.RemoveAll(b.scratch)
	fmt.Printf("%d cores, %s, %d relationships\n\n| Measure | Result | Target | |\n|---|---|---|---|\n", runtime.NumCPU(), runtime.Version(), len(b.small.edges))
	for _, g := range groups {
		if *only == "" || slices.Contains(strings.Split(*only, ","), g.name) {
			g.run(b)
		}
	}
	if len(b.chart) > 0 {
		check(os.WriteFile(filepath.Join(filepath.Dir(b.binary), "throughput.svg"), []byte(drawChart(b.chart)), 0o644))
	}
}

// check ends the run: a figure from a run with a failure or a wrong answer means nothing.
func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func (b *bench) dir() string { return must(os.MkdirTemp(b.scratch, "")) }

func report(measure, format string, args ...any) {
	fmt.Printf("| %s | %s | | |\n", measure, fmt.Sprintf(format, args...))
}

func judge(measure, target string, met bool, format string, args ...any) {
	verdict := "met"
	if !met {
		verdict = "**missed**"
	}
	fmt.Printf("| %s | %s | %s | %s |\n", measure, fmt.Sprintf(format, args...), target, verdict)
}

// inTurns measures each side once a round, and returns the median of each.
// It changes who goes first, as a shared machine's speed drifts.
func inTurns(rounds int, sides ...func() float64) []float64 {
	samples := make([][]float64, len(sides))
	for round := range rounds {
		for turn := range sides {
			i := (turn + round) % len(sides)
			samples[i] = append(samples[i], sides[i]())
		}
	}
	medians := make([]float64, len(sides))
	for i := range sides {
		medians[i] = percentile(samples[i], 50)
	}
	return medians
}

func percentile(samples []float64, p int) float64 {
	slices.Sort(samples)
	return samples[(len(samples)-1)*p/100]
}

// rate calls do for 0 to count-1 from so many callers, and returns the calls per second.
func rate(callers, count int, do func(i int)) float64 {
	var next atomic.Int64
	var all sync.WaitGroup
	start := time.Now()
	for range callers {
		all.Go(func() {
			for i := int(next.Add(1)) - 1; i < count; i = int(next.Add(1)) - 1 {
				do(i)
			}
		})
	}
	all.Wait()
	return float64(count) / time.Since(start).Seconds()
}

// micros returns the microseconds that one call takes, with one caller.
func micros(count int, do func(i int)) float64 {
	start := time.Now()
	for i := range count {
		do(i)
	}
	return time.Since(start).Seconds() * 1e6 / float64(count)
}
