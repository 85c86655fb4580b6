package main

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/rppm/rppm/internal/rig/harness"
)

const (
	receivers  = 30
	relayToken = "a-token-for-the-benchmark"
)

// relay measures a fleet of real sidecars behind one relay, all on this machine.
func (b *bench) relay() {
	pg := must(harness.StartLogicalPostgres())
	defer pg.Close()
	b.relayedFleet(b.application(pg, b.small))
	b.relayedStartUp(b.application(pg, drive(10)))
}

func (b *bench) startRelay(a *application) *target {
	const api = `api: {listen: "127.0.0.1:0", tokens: [{name: fleet, scope: read, file: relay.token}]}`
	dir := b.dir()
	config := string(must(os.ReadFile(a.dir+"/sidecar.yaml"))) + api
	check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config, "relay.token": relayToken}))
	return b.start(dir)
}

func (b *bench) receiverOf(relay *target) (dir string) {
	dir = b.dir()
	section := fmt.Sprintf("sources: [{name: app, relay: 'http://%s', token_file: relay.token}]", relay.sidecar.Address["api"])
	config := strings.Replace(driveConfig, "relationships: [relationships.csv]", section, 1)
	check(harness.WriteFiles(dir, map[string]string{"sidecar.yaml": config, "relay.token": relayToken}))
	return dir
}

// usage counts the slots and the connections that others have on the application's database, once a sidecar streams from it.
func (a *application) usage(streaming *target) (usage [2]int) {
	check(streaming.Await(func() bool { return must(streaming.sidecar.Metric(`rppm_source_live{source="app"}`)) == 1 }))
	const query = `SELECT (SELECT count(*) FROM pg_replication_slots), (SELECT count(*) FROM pg_stat_activity
		WHERE datname = current_database() AND pid <> pg_backend_pid() AND backend_type IN ('client backend', 'walsender'))`
	check(a.conn.QueryRow(ctx, query).Scan(&usage[0], &usage[1]))
	return usage
}

func (b *bench) relayedFleet(a *application) {
	relay := b.startRelay(a)
	defer relay.stop()
	alone := a.usage(relay)
	fleet := make([]*target, receivers)
	for i := range fleet {
		fleet[i] = b.start(b.receiverOf(relay))
		defer fleet[i].stop()
	}
	delays, askings := a.revocationTimes(fleet)
	usage := a.usage(relay)
	judge("30 receivers: slots and connections on the database", "as for one sidecar", usage == alone,
		"%d and %d, against %d and %d", usage[0], usage[1], alone[0], alone[1])
	p99 := percentile(delays, 99)
	judge("30 receivers: from sending a DELETE until all 30 deny", "p99 under 50 ms", p99 < 50,
		"p50 %.1f ms, p99 %.1f ms", percentile(delays, 50), p99)
	report("30 receivers: asking each for one denial, with no change", "p50 %.1f ms, p99 %.1f ms", percentile(askings, 50), percentile(askings, 99))

	// One receiver gets the load, as the direct sidecar does. The others stay connected.
	direct := b.start(a.dir)
	defer direct.stop()
	denied := slices.DeleteFunc(slices.Clone(a.pairs[:2*hotPairs]), func(p pair) bool { return p.allowed })
	checks := byHeader(denied)
	denials := func(t *target) func() float64 {
		t.throughput(denied, checks, 4*hotPairs)
		return func() float64 { return t.throughput(denied, checks, drivePairs/2) }
	}
	r := inTurns(7, denials(direct), denials(fleet[0]))
	judge("30 receivers: denials over gRPC at one, against a direct source", "0.70 or more", r[1]/r[0] >= 0.70,
		"%.2f (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])
}

// revocationTimes are in milliseconds. A permit waits for nothing, so the last permit of any sidecar shows how long the old
// state lasted. Each time includes asking every sidecar, and the wait for the database that ends in its denial.
// askings says how long that takes by itself.
func (a *application) revocationTimes(fleet []*target) (times, askings []float64) {
	const changes = 200
	pairs := slices.DeleteFunc(slices.Clone(a.pairs[:2*changes]), func(p pair) bool { return p.allowed })
	for i, request := range byHeader(pairs) {
		p := pairs[i]
		ids := fmt.Sprintf("('%s', '%s')", p.userID(), strings.TrimPrefix(p.doc, "doc:"))
		a.run("INSERT INTO doc_grants VALUES " + ids)
		rate(len(fleet), len(fleet), func(i int) { pair{p.user, p.doc, true}.verify(fleet[i].permits(request)) })

		start := time.Now()
		a.run("DELETE FROM doc_grants WHERE (a, b) = " + ids)
		rate(len(fleet), len(fleet), func(i int) {
			for fleet[i].permits(request) {
				if time.Since(start) > time.Minute {
					p.verify(true)
				}
				time.Sleep(time.Millisecond) // or the asking would take the cores that the change needs
			}
		})
		times = append(times, time.Since(start).Seconds()*1e3)

		start = time.Now()
		rate(len(fleet), len(fleet), func(i int) { p.verify(fleet[i].permits(request)) })
		askings = append(askings, time.Since(start).Seconds()*1e3)
	}
	return times, askings
}

func (b *bench) relayedStartUp(a *application) {
	relay := b.startRelay(a)
	defer relay.stop()
	dirs := []string{a.dir, b.receiverOf(relay)}
	s := inTurns(3, b.startUp(dirs[0]), b.startUp(dirs[1]))
	judge("a million rows: a receiver's start-up, against a direct source's", "no more", s[1] <= s[0], "%.2f against %.2f s", s[1], s[0])

	var heaps []float64
	for _, dir := range dirs {
		t := b.start(dir)
		t.throughput(a.pairs, byHeader(a.pairs), drivePairs)
		heaps = append(heaps, t.liveHeap()/float64(len(a.edges)))
		t.stop()
	}
	judge("a million rows: a receiver's live heap, against a direct source's", "no more", heaps[1] <= heaps[0],
		"%.0f against %.0f B each", heaps[1], heaps[0])
}
