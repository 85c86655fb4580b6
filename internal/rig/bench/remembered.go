package main

import (
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

const rememberedEdges = 3_000_000

// remembered measures the history that a policy reads: its memory, and what loading and erasing it do to other decisions.
func (b *bench) remembered() {
	server := must(harness.StartPostgres())
	defer server.Close()
	url := harness.URL(server.Address, must(server.NewDatabase()))
	config := strings.Replace(wallConfig, "diagnostics: {", "diagnostics: {pprof: true, ", 1) +
		fmt.Sprintf("store: {postgres: %q}\napi: {listen: '127.0.0.1:0', admin_token_file: token}\n", url)
	dir := b.project(banks, config)
	check(harness.WriteFiles(dir, map[string]string{"token": token}))
	s := b.start(dir)
	defer s.stop()
	// Each edge has an object of its own, and ten thousand subjects share them.
	check(harness.Exec(url, fmt.Sprintf(`INSERT INTO rppm_history SELECT 'default', 'allowed(submit)', 'user:clerk' || n / 300, 'file:invoice-' || n, now() FROM generate_series(1, %d) n;
		INSERT INTO rppm_labels VALUES ('default', 'allowed(submit)', %[1]d)`, rememberedEdges)))

	before, residentBefore := s.liveHeap(), s.resident()
	disturbs(s, "a reload starts to read 3 million edges", func() {
		duty := "  separation_of_duty: [{name: d, object: 'file:*', actions: [submit, approve]}]\n  chinese_walls:"
		check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": strings.Replace(config, "  chinese_walls:", duty, 1)}))
		check(s.Await(func() bool { time.Sleep(100 * time.Millisecond); return strings.Contains(s.Log(), `"msg":"reloaded"`) }))
	})
	resident := (s.resident() - residentBefore) / rememberedEdges
	each := (s.liveHeap() - before) / rememberedEdges
	judge("memory for a history edge that the policy reads, at 3 million", "80 B or less", each <= 80, "%.0f B of live heap; %.0f B resident just after loading", each, resident)

	disturbs(s, "those 3 million edges are erased", func() {
		output := must(exec.Command(b.binary, "history", "erase", "-c", filepath.Join(dir, "sidecar.yaml"), "--server", s.sidecar.Address["api"], "--label", "allowed(submit)").Output())
		if !strings.Contains(string(output), fmt.Sprint(rememberedEdges)) {
			check(errors.New(string(output)))
		}
	})
}

func (t *target) resident() float64 { return must(t.sidecar.Metric("process_resident_memory_bytes")) }

// disturbs reports how decisions fare during some work: ten a second that raise a wall, and ten that only audit.
func disturbs(s *target, what string, work func()) {
	var walls, audits timings
	var all sync.WaitGroup
	var over atomic.Bool
	all.Go(func() {
		for ; !over.Load(); time.Sleep(100 * time.Millisecond) {
			all.Go(func() { walls.ask(s, "/files/a") })
			all.Go(func() { audits.ask(s, "/files/unowned") })
		}
	})
	start := time.Now()
	work()
	over.Store(true)
	all.Wait()
	judge("the slowest decision while "+what, "none failing", walls.failed+audits.failed == 0, "%.0f ms to raise a wall, %.0f ms otherwise, over %.0f s; %d failing",
		walls.percentile(100), audits.percentile(100), time.Since(start).Seconds(), walls.failed+audits.failed)
}
