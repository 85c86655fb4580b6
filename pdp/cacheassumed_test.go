package pdp_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
)

func TestEachOfManyRequestRelationshipsCounts(t *testing.T) {
	s, r := cached(t, caches[2]), request("user:new read doc:1")
	others := numbered("user:new member group:a-name-of-the-length-of-a-uuid-#", 200)
	for i := range others {
		r.Relationships = slices.Clone(others)
		r.Relationships[i].To = "group:a"
		Equal(t, Must(s.Decide(t.Context(), r))(t).Outcome, pdp.Permit)
		r.Relationships[i].To = "group:z"
		Equal(t, Must(s.Decide(t.Context(), r))(t).Outcome, pdp.NotApplicable)
	}
}

func TestACachingEdgeKeepsNoCopyOfARequestsRelationships(t *testing.T) {
	const requests, groups, idBytes = 100, 200, 1000
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	s, before := cached(t, pdp.CacheOptions{MaxEdges: requests}), heap()
	for i := range requests {
		r := request("user:new read doc:1")
		r.DryRun, r.Relationships = true, numbered(fmt.Sprintf("user:new member group:%d-%s#", i, strings.Repeat("x", idBytes)), groups)
		Must(s.Decide(t.Context(), r))(t)
	}
	if grown := heap() - before; grown > requests*groups*idBytes/4 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	Equal(t, s.CacheStats().Edges, requests)
}
