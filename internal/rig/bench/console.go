package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/rig/harness"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

const consoleToken = "bench-0123456789abcdef"

func (b *bench) console() {
	recent := &observe.Recent{}
	event := &observe.Event{
		Start: time.Now(), ID: strings.Repeat("f", 32), Method: "GET", Path: "/docs/d12345", Subject: "user:u1234", Object: "doc:d12345", Action: "read",
		Outcome: observe.Outcome(pdp.Permit), Principals: []string{"reader"}, DecidedBy: "rules[0]", Digest: "0123456789ab",
	}
	keeping := inTurns(9, func() float64 { return micros(200_000, func(int) { recent.Record(event, 0) }) })
	report("Keeping one decision for the console", "%.2f µs", keeping[0])

	w := &workload{edges: slices.Clone(b.small.edges)}
	for group, size := range map[string]int{"group:crowd": 100_000, "group:few": 10} {
		for i := range size {
			w.edges = append(w.edges, pip.Relationship{From: fmt.Sprint("user:u", i), Label: "member", To: group})
		}
	}
	dir := b.project(w, driveConfig+`api: {listen: "127.0.0.1:0", admin_token_file: admin.token}`)
	check(harness.WriteFiles(dir, map[string]string{"admin.token": consoleToken}))
	s := must(harness.StartSidecar(b.binary, dir))
	defer s.Stop(syscall.SIGKILL)
	millis := func(path, want string) func() float64 {
		return func() float64 {
			return micros(20, func(int) {
				reply := must(harness.Call(http.MethodGet, "http://"+s.Address["api"]+"/console/data/"+path, "", "Authorization", "Bearer "+consoleToken))
				if !strings.Contains(reply.Body, want) {
					check(fmt.Errorf("wrong answer for %s: %s", path, reply.Body))
				}
			}) / 1000
		}
	}
	r := inTurns(9, millis("entity?name=group:crowd", `"count":100000`), millis("entity?name=group:few", `"count":10,`), millis("completion?text=nothing", `"entities":[]`))
	judge("The console's neighbourhood of an entity with 100,000 edges, against one with 10", "2 times at most", r[0]/r[1] <= 2, "%.1f times (%.2f against %.2f ms)", r[0]/r[1], r[0], r[1])
	report("Completion that finds nothing, among about 160,000 entities", "%.1f ms", r[2])
}
