package pdp_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func cached(t *testing.T, options pdp.CacheOptions) system {
	return start(t, groups, allowing("member+ ; viewer"), options, append(numbered("group:a viewer doc:#", 9), edges("user:ana member group:a", "user:ben member group:b")...)...)
}

// holds asks without using the edge.
func (s system) holds(t *testing.T, words ...string) (hits []bool) {
	for _, w := range words {
		hits = append(hits, Must(s.Explain(t.Context(), request(w)))(t).CacheHit)
	}
	return hits
}

func TestOnlyWhatAResultDependsOnOutdatesIt(t *testing.T) {
	s, both := cached(t, caches[2]), []string{"user:ana write doc:1", "user:ben write doc:1"}
	change := func(add, remove []pip.Relationship) []bool {
		s.ask(t, "user:ana read doc:1")
		s.ask(t, "user:ben read doc:1")
		Must(s.graph.Write(t.Context(), add, remove))(t)
		return s.holds(t, both...)
	}
	Equal(t, change(edges("user:cho member group:c", "group:c viewer doc:2"), edges("group:a viewer doc:3")), []bool{true, true})
	Equal(t, change(edges("group:b member group:a"), nil), []bool{true, false})
	Equal(t, change(nil, edges("user:ana member group:a")), []bool{false, true})

	spec := allowing("member+ ; viewer")
	spec.Rules[0].Effect = "deny"
	OK(t, s.Reload(t.Context(), Must(pdp.Compile(groups, spec))(t), nil))
	Equal(t, s.ask(t, both[1]), pdp.Decision{Outcome: pdp.Deny, Principals: []string{"p"}, DecidedBy: "rules[0]", CacheHit: true})
	spec.Matching = "first-match"
	OK(t, s.Reload(t.Context(), Must(pdp.Compile(groups, spec))(t), nil))
	Equal(t, s.CacheStats().Edges, 0)
}

func TestAResultAboutAnUnknownEntityIsOutdatedWhenItAppears(t *testing.T) {
	spec := allowing("always")
	spec.Principals[0].Unless = []pdp.Condition{{Path: "member", To: "any"}}
	s := start(t, groups, spec, caches[2])
	Equal(t, s.ask(t, "user:eve read doc:1").Outcome, pdp.Permit)
	// Another entity takes the number that the search had lent to Eve.
	Must(s.graph.Write(t.Context(), edges("group:a viewer doc:2", "user:eve member group:banned"), nil))(t)
	Equal(t, s.ask(t, "user:eve read doc:1").Outcome, pdp.NotApplicable)
}

func TestAResultOfALongSearchIsOutdatedToo(t *testing.T) {
	s, link := start(t, groups, allowing("member+ ; viewer"), caches[2], nested(1000)...), edges("group:700 member group:701")
	for range 2 {
		Equal(t, s.ask(t, "user:ana read doc:1").Outcome, pdp.Permit)
		Must(s.graph.Write(t.Context(), nil, link))(t)
		Equal(t, s.ask(t, "user:ana read doc:1").Outcome, pdp.NotApplicable)
		Must(s.graph.Write(t.Context(), link, nil))(t)
	}
}

func TestARequestsOwnRelationshipsStayItsOwn(t *testing.T) {
	s, r := cached(t, caches[2]), request("user:new read doc:1")
	with := append(numbered("user:new member group:g#", 149), edge("user:new member group:a"))
	for _, c := range []struct {
		assumed []pip.Relationship
		want    pdp.Outcome
		hit     bool
	}{{with, pdp.Permit, false}, {with[:149], pdp.NotApplicable, false}, {nil, pdp.NotApplicable, false}, {with, pdp.Permit, true}} {
		r.Relationships = c.assumed
		d := Must(s.Decide(t.Context(), r))(t)
		Equal(t, [2]any{d.Outcome, d.CacheHit}, [2]any{c.want, c.hit})
	}
	Equal(t, Must(s.graph.Relationships(pip.Filter{From: "user:new"}, pip.Relationship{}, 9))(t), nil)
}

func TestPurging(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := cached(t, pdp.CacheOptions{MaxEdges: 3, MaxEdgesPerSubject: 2, RetireAfter: time.Minute})
		asked := []string{"user:ben read doc:1", "user:ana read doc:1", "user:ana read doc:2", "user:ana read doc:3", "user:cho read doc:1"}
		for _, i := range []int{0, 1, 2, 1, 3} {
			s.ask(t, asked[i])
		}
		Equal(t, s.holds(t, asked...), []bool{true, true, false, true, false})
		time.Sleep(40 * time.Second)
		s.ask(t, asked[4])
		Equal(t, s.holds(t, asked...), []bool{false, true, false, true, true})
		time.Sleep(40 * time.Second)
		Equal(t, s.holds(t, asked...), []bool{false, false, false, false, true})
		Equal(t, s.CacheStats().Edges, 1)
	})
}

func TestTheTotalLimitHoldsAcrossShards(t *testing.T) {
	s := cached(t, pdp.CacheOptions{MaxEdges: 5003})
	for i := range 8000 {
		s.ask(t, fmt.Sprint("user:ana read doc:n", i))
	}
	Equal(t, s.CacheStats().Edges, 5003)
}

func TestPreemptiveCaching(t *testing.T) {
	run := func(name string, options pdp.CacheOptions, test func(*testing.T, system)) {
		t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(t, cached(t, options)) }) })
	}
	idle := func() { time.Sleep(2 * time.Second) }
	named := pdp.Preempt{Objects: []string{"doc:7", "doc:8"}}

	run("subject-focused", pdp.CacheOptions{MaxEdges: 99, Preempt: pdp.Preempt{PopularObjects: 1}}, func(t *testing.T, s system) {
		for _, words := range []string{"user:ben read doc:1", "user:ben read doc:1", "user:ben read doc:2", "user:ana read doc:3"} {
			s.ask(t, words)
		}
		history := s.history(t)
		idle()
		Equal(t, s.holds(t, "user:ana read doc:1", "user:ana read doc:2"), []bool{true, false})
		Equal(t, s.history(t), history)
	})
	run("object-focused", pdp.CacheOptions{MaxEdges: 99, Preempt: named}, func(t *testing.T, s system) {
		s.ask(t, "user:ana read doc:1")
		idle()
		Equal(t, s.ask(t, "user:ana read doc:8"), pdp.Decision{Outcome: pdp.Permit, Principals: []string{"p"}, DecidedBy: "rules[0]", CacheHit: true})
		Equal(t, s.holds(t, "user:ben read doc:8"), []bool{false})
	})
	run("it waits for real requests", pdp.CacheOptions{MaxEdges: 99, Preempt: named}, func(t *testing.T, s system) {
		r := request("user:ana read doc:1")
		r.PostCheck = func(context.Context, string, string, string, []string) (bool, error) {
			idle()
			Equal(t, s.CacheStats().Preempted, 0)
			return true, nil
		}
		Must(s.Decide(t.Context(), r))(t)
		idle()
		Equal(t, s.CacheStats().Preempted, 2)
	})
	run("it displaces no edge in use", pdp.CacheOptions{MaxEdges: 3, Preempt: named}, func(t *testing.T, s system) {
		used := []string{"user:ana read doc:1", "user:ana read doc:2", "user:ben read doc:1"}
		for _, words := range used {
			s.ask(t, words)
			idle()
		}
		Equal(t, s.holds(t, used...), []bool{true, true, true})
	})
}

func TestACachedDecisionAllocatesNothing(t *testing.T) {
	spec := allowing("member+ ; viewer")
	spec.Rules[0].Actions = []string{"read"}
	s := start(t, groups, spec, caches[2], edges("user:ana member group:a", "group:a viewer doc:1", "user:ben member group:b")...)
	for _, r := range []pdp.Request{request("user:ana read doc:1"), request("user:ben read doc:1")} {
		Equal(t, testing.AllocsPerRun(1000, func() { _, _ = s.Decide(t.Context(), r) }), 0)
	}
}
