package main

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

// streamed writes a drive workload straight to a project, as ten million relationships are too many to index here.
// It returns some pairs whose answers need no index: a direct grant, and the same document for a stranger.
func (b *bench) streamed(scale int) (dir string, pairs []pair) {
	dir = b.dir()
	check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": driveConfig}))
	file := must(os.Create(filepath.Join(dir, "relationships.csv")))
	rows := bufio.NewWriter(file)
	must(rows.WriteString("from,label,to\n"))
	makeDrive(scale, rand.New(rand.NewPCG(1, uint64(scale))), func(from string, i int, label, to string, j int) bool {
		must(fmt.Fprintf(rows, "%s%d,%s,%s%d\n", from, i, label, to, j))
		if from == "user:u" && label == "viewer" && len(pairs) < hotPairs {
			pairs = append(pairs, pair{fmt.Sprint(from, i), fmt.Sprint(to, j), true}, pair{"user:stranger", fmt.Sprint(to, j), false})
		}
		return true
	})
	check(rows.Flush())
	check(file.Close())
	return dir, pairs
}

func (b *bench) tenMillion() {
	var heap, count [2]float64
	startUp := func(side, scale int) func() float64 {
		dir, pairs := b.streamed(scale)
		return func() float64 {
			check(os.RemoveAll(dir + "/data"))
			start := time.Now()
			t := b.start(dir)
			defer t.stop()
			seconds := time.Since(start).Seconds()
			t.throughput(pairs, byHeader(pairs), len(pairs))
			for range 2 {
				must(harness.Call(http.MethodGet, "http://"+t.sidecar.Address["diagnostics"]+"/debug/pprof/heap?gc=1", ""))
			}
			heap[side], count[side] = must(t.sidecar.Metric("go_memstats_heap_alloc_bytes")), must(t.sidecar.Metric("rppm_graph_relationships"))
			return seconds
		}
	}
	s := inTurns(3, startUp(0, 10), startUp(1, 100))
	judge("ten million relationships against one million: start-up", "12 times at most", s[1]/s[0] <= 12, "%.1f times (%.1f against %.2f s)", s[1]/s[0], s[1], s[0])
	judge("ten million relationships against one million: live heap", "10 times at most", heap[1]/heap[0] <= 10,
		"%.1f times (%.0f against %.0f B each)", heap[1]/heap[0], heap[1]/count[1], heap[0]/count[0])
}
