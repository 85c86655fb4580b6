package main

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func (b *bench) hitRatios() {
	w, cfg := b.small, load(b.project(b.small, driveConfig))
	e := b.open(cfg, cfg.Cache)
	defer e.close()
	// A new user joins a real group or is shown a real document, or a real folder gets a new document.
	random := rand.New(rand.NewPCG(2, 2))
	unrelated := func(n int) pip.Relationship {
		return []pip.Relationship{
			{From: fmt.Sprint("user:new", n), Label: "member", To: fmt.Sprint("group:g", random.IntN(1000))},
			{From: fmt.Sprint("user:new", n), Label: "viewer", To: w.docs[random.IntN(len(w.docs))]},
			{From: fmt.Sprint("folder:f", random.IntN(10_000)), Label: "contains", To: fmt.Sprint("doc:new", n)},
		}[n%3]
	}
	const requests = 100_000
	for i := range requests {
		if i%100 == 0 {
			must(e.graph.Write(ctx, []pip.Relationship{unrelated(i / 100)}, nil))
		}
		e.decide(w.pairs[random.IntN(hotPairs)], nil)
	}
	hits := 100 * float64(e.CacheStats().Hits) / requests
	judge("hits on 500 hot pairs, with an unrelated write every 100 requests", "90% or more", hits >= 90, "%.1f%%", hits)

	for _, strategy := range []struct {
		name    string
		preempt pdp.Preempt
	}{
		{"no preemptive caching", pdp.Preempt{}},
		{"subject-focused, 100 popular objects", pdp.Preempt{PopularObjects: 100}},
		{"object-focused, the top 10 named", pdp.Preempt{Objects: w.docs[:10]}},
	} {
		cache := cfg.Cache
		cache.Preempt = strategy.preempt
		e := b.open(cfg, cache)
		report("first-request hits on a skewed trace: "+strategy.name, "%.0f%%", firstRequestHits(e, w))
		e.close()
	}
}

// firstRequestHits plays sessions of 20 users at a time, each asking for 8 documents by
// Zipf's law, with a pause after each round. It returns the percentage of new pairs that hit.
func firstRequestHits(e engine, w *workload) float64 {
	const sessions, users, clicks, pause = 25, 20, 8, 25 * time.Millisecond
	popularity := rand.NewZipf(rand.New(rand.NewPCG(3, 3)), 1.2, 1, uint64(len(w.docs)-1))
	seen, hits := map[pair]bool{}, 0
	for round := range sessions * clicks {
		for _, user := range w.users[round/clicks*users:][:users] {
			doc := w.docs[popularity.Uint64()]
			p := pair{user, doc, w.allows(user, doc)}
			if e.decide(p, nil).CacheHit && !seen[p] {
				hits++
			}
			seen[p] = true
		}
		time.Sleep(pause)
	}
	return 100 * float64(hits) / float64(len(seen))
}
