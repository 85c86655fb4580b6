package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"syscall"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

const (
	fixedRate      = 500 // a second: well below what two shared cores can do
	requestsInTurn = 1000
)

func (b *bench) throughEnvoy() {
	backend := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer backend.Close()
	nothing, sidecar := b.startFloor(), b.start(b.project(b.small, driveConfig))
	defer nothing.stop()
	defer sidecar.stop()
	var allowed []pair // so that each request goes all the way to the backend
	for i := 0; i < len(b.small.pairs); i += 2 {
		allowed = append(allowed, b.small.pairs[i])
	}

	names, latencies := []string{"Envoy alone", "with the do-nothing server", "with the sidecar, first-seen pairs"}, make([][]float64, 3)
	const filter = "- name: envoy.filters.http.ext_authz\n"
	changes := [][]string{{filter, filter + "                    disabled: true\n"}, nil, nil}
	var addresses []string
	for i, authorizer := range []*target{nothing, nothing, sidecar} {
		envoy := must(harness.StartEnvoy(b.scratch, "examples/envoy/envoy.yaml", authorizer.address, backend.Listener.Addr().String(), changes[i]...))
		defer envoy.Stop(syscall.SIGKILL)
		atFixedRate(envoy.Address, allowed[len(allowed)-100:])
		addresses = append(addresses, envoy.Address)
	}
	for turn := range 6 {
		for i, address := range addresses {
			latencies[i] = append(latencies[i], atFixedRate(address, allowed[turn*requestsInTurn:][:requestsInTurn])...)
		}
	}
	for i, name := range names {
		report(fmt.Sprintf("through Envoy at %d a second: %s", fixedRate, name), "p50 %.2f ms, p99 %.2f ms", percentile(latencies[i], 50), percentile(latencies[i], 99))
	}
}

// atFixedRate sends each request on time, whether or not the earlier ones have been answered.
func atFixedRate(address string, pairs []pair) (milliseconds []float64) {
	milliseconds = make([]float64, len(pairs))
	var all sync.WaitGroup
	start := time.Now()
	for i, p := range pairs {
		time.Sleep(time.Until(start.Add(time.Duration(i) * time.Second / fixedRate)))
		all.Go(func() {
			milliseconds[i] = micros(1, func(int) {
				p.verify(must(harness.Call(http.MethodGet, "http://"+address+p.path(), "", "X-User", p.userID())).Status == http.StatusOK)
			}) / 1000
		})
	}
	all.Wait()
	return milliseconds
}
