package main

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

const token = "bench-0123456789abcdef"

func (b *bench) fleet() {
	server := must(harness.StartPostgres())
	defer server.Close()
	inPostgres := func() string {
		return fmt.Sprintf("store: {postgres: %q}\n", harness.URL(server.Address, must(server.NewDatabase())))
	}

	pairs, checks := b.small.pairs, byHeader(b.small.pairs[:hotPairs])
	embedded, shared := b.start(b.project(b.small, driveConfig)), b.start(b.project(b.small, driveConfig+inPostgres()))
	repeated := func(t *target) func() float64 {
		t.throughput(pairs, checks, 4*hotPairs)
		return func() float64 { return t.throughput(pairs, checks, drivePairs/2) }
	}
	r := inTurns(31, repeated(embedded), repeated(shared))
	embedded.stop()
	shared.stop()
	judge("decisions that write nothing, over gRPC: PostgreSQL against the embedded store", "0.95 or more", r[1]/r[0] >= 0.95, "%.2f", r[1]/r[0])

	for _, size := range []int{1, 3, 10} {
		config := wallConfig + inPostgres() + "api: {listen: '127.0.0.1:0', admin_token_file: token}\n"
		var sidecars []*target
		for range size {
			dir := b.project(banks, config)
			check(harness.WriteFiles(dir, map[string]string{"token": token}))
			sidecars = append(sidecars, b.start(dir))
		}
		raised := inTurns(3, func() float64 {
			return rate(callers, 8000, func(i int) {
				pair{allowed: true}.verify(sidecars[i%size].permits(checkOf("/files/a", "x-user", newUser())))
			})
		})
		var commits float64
		for _, s := range sidecars {
			commits += must(s.sidecar.Metric("rppm_store_commits_total"))
		}
		seconds := 3 * 8000 / raised[0]
		report(fmt.Sprintf("wall-raising decisions on PostgreSQL, 64 callers, a fleet of %d", size), "%.0f a second, in about %.0f commits", raised[0], commits/seconds)
		if size > 1 {
			ms := removalTimes(sidecars)
			judge(fmt.Sprintf("a removal reaches all of %d sidecars", size), "p99 under 100 ms", percentile(ms, 99) < 100, "p50 %.1f ms, p99 %.1f ms", percentile(ms, 50), percentile(ms, 99))
		}
		for _, s := range sidecars {
			s.stop()
		}
	}
}

// removalTimes runs from sending the write until every sidecar decides by it.
func removalTimes(sidecars []*target) (milliseconds []float64) {
	request := checkOf("/files/a", "x-user", "probe")
	change := func(verb string, writer *target, permitted bool) {
		reply := must(harness.Call(http.MethodPost, "http://"+writer.sidecar.Address["api"]+"/v1/relationships",
			`{"`+verb+`": [{"from": "file:a", "label": "bars", "to": "user:probe"}]}`, "Authorization", "Bearer "+token))
		for _, s := range sidecars {
			for deadline := time.Now().Add(10 * time.Second); s.permits(request) != permitted; time.Sleep(200 * time.Microsecond) {
				if time.Now().After(deadline) {
					check(errors.New("a write never arrived: " + reply.Body))
				}
			}
		}
	}
	for i := range 300 {
		writer := sidecars[i%len(sidecars)]
		change("add", writer, false)
		milliseconds = append(milliseconds, micros(1, func(int) { change("remove", writer, true) })/1000)
	}
	return milliseconds
}
