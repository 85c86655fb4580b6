package main

import (
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/rppm/rppm/pip"
)

const callers = 64

const wallConfig = `version: 1
model:
  types: [user, file, company, sector]
  labels: {of: [file -> company], in: [company -> sector], bars: [file -> user]}
relationships: [relationships.csv]
policy:
  principals: [{name: anyone, match: always, unless: ^bars}]
  rules: [{principal: anyone, object: "file:*", actions: [read], effect: allow}]
  chinese_walls: [{name: clients, owner: of, class: in}]
subject: [{header: {type: user, name: x-user}}]
routes: [{match: "GET /files/{id}", object: "file:{id}", action: read}]
ext_authz: {listen: "127.0.0.1:0"}
diagnostics: {listen: "127.0.0.1:0"}
`

// banks has one sector of two companies, so a user's first read records three edges.
var banks = &workload{edges: []pip.Relationship{
	{From: "file:a", Label: "of", To: "company:a"}, {From: "company:a", Label: "in", To: "sector:banks"}, {From: "company:b", Label: "in", To: "sector:banks"},
}}

var lastUser atomic.Int64

func newUser() string { return fmt.Sprint("u", lastUser.Add(1)) }

func (b *bench) history() {
	cfg := load(b.project(banks, wallConfig))
	e := b.open(cfg, cfg.Cache)
	raise := func(callers, count int) func() float64 {
		return func() float64 {
			return rate(callers, count, func(int) { e.decide(pair{"user:" + newUser(), "file:a", true}, nil) })
		}
	}
	r := inTurns(5, raise(1, 1000), raise(callers, 30_000))
	e.close()
	judge("wall-raising decisions from 64 callers, against one commit each", "5 times or more", r[1]/r[0] >= 5, "%.1f times (%.0f against %.0f a second)", r[1]/r[0], r[1], r[0])

	w, cfg := b.small, load(b.project(b.small, driveConfig))
	e = b.open(cfg, cfg.Cache)
	defer e.close()
	const decisions = 1_000_000
	var heap []float64
	for done := 0; done < decisions; done += decisions / 5 {
		rate(2, decisions/5, func(i int) {
			i += done
			user, doc := w.users[i%len(w.users)], w.docs[(i/len(w.users)+i%len(w.users)*100)%len(w.docs)]
			e.decide(pair{user, doc, w.allows(user, doc)}, nil)
		})
		check(e.graph.System().Flush(ctx))
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		heap = append(heap, float64(stats.HeapAlloc)/1e6)
	}
	// Memory that held this history would grow by 50 MB or more.
	judge("heap after each fifth of a million decisions on distinct pairs", "flat", heap[4]-heap[1] < 10, "%.0f MB", heap)
}
