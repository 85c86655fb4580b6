package pdp_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/cli/scenario"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var groups = pip.Model{Types: []string{"user", "group", "doc"}, Labels: map[string][]string{
	"member": {"user -> group", "group -> group"}, "viewer": {"group -> doc"},
}}

func numbered(format string, count int) (list []pip.Relationship) {
	for i := range count {
		list = append(list, edge(strings.NewReplacer("#+", fmt.Sprint(i+1), "#", fmt.Sprint(i)).Replace(format)))
	}
	return list
}

func nested(depth int) []pip.Relationship {
	return append(numbered("group:# member group:#+", depth), edges("user:ana member group:0", fmt.Sprintf("group:%d viewer doc:1", depth))...)
}

func TestScenarios(t *testing.T) {
	paths := Must(filepath.Glob("testdata/scenarios/*.yaml"))(t)
	Equal(t, len(paths), 8)
	for _, path := range paths {
		Must(scenario.Run(t.Context(), path))(t)
	}
}

func TestThereIsNoDepthLimit(t *testing.T) {
	for _, depth := range []int{3, 26, 51, 10_000} {
		Equal(t, start(t, groups, allowing("member+ ; viewer"), caches[0], nested(depth)...).ask(t, "user:ana read doc:1").Outcome, pdp.Permit)
	}
}

func TestCycles(t *testing.T) {
	given := edges("group:a member group:b", "group:b member group:a", "group:a viewer doc:1", "user:ana member group:b", "user:eve member group:c")
	Equal(t, start(t, groups, allowing("member+ ; viewer"), caches[0], given...).ask(t, "user:eve read doc:1").Outcome, pdp.NotApplicable)

	unless := allowing("always")
	unless.Principals[0].Unless = []pdp.Condition{{Path: "member+ ; viewer"}}
	outcomes := map[pdp.Outcome]bool{}
	for unless.WorkBudget = 1; unless.WorkBudget < 20; unless.WorkBudget++ {
		s := start(t, groups, unless, caches[2], given...)
		for range 2 { // a search that gave up must not be cached as one that found nothing
			d, err := s.Decide(t.Context(), request("user:ana read doc:1"))
			if outcomes[d.Outcome] = true; d.Outcome == pdp.Indeterminate {
				Is(t, err, pdp.ErrBudget)
				Equal(t, s.history(t), nil)
			}
		}
	}
	Equal(t, outcomes, map[pdp.Outcome]bool{pdp.Indeterminate: true, pdp.NotApplicable: true})
}

func TestCostFollowsTheNarrowSide(t *testing.T) {
	for name, given := range map[string][]pip.Relationship{
		"a wide object":  append(numbered("group:# viewer doc:1", 5000), edges("user:in member group:4999", "user:out member group:other")...),
		"a wide subject": append(append(numbered("user:in member group:#", 5000), numbered("user:out member group:o#", 5000)...), edge("group:4999 viewer doc:1")),
	} {
		s := start(t, groups, allowing("member+ ; viewer"), caches[0], given...)
		for words, want := range map[string]pdp.Outcome{"user:in read doc:1": pdp.Permit, "user:out read doc:1": pdp.NotApplicable} {
			if x := Must(s.Explain(t.Context(), request(words)))(t); x.Outcome != want || x.EdgesConsidered > 5 {
				t.Errorf("%s, %s: %s after %d edges", name, words, x.Outcome, x.EdgesConsidered)
			}
		}
	}
}

// expiring is a context whose deadline passes after it has been asked a few times.
type expiring struct {
	context.Context
	left int
}

func (e *expiring) Err() error {
	if e.left--; e.left < 0 {
		return context.DeadlineExceeded
	}
	return nil
}

func TestADeadlineMidwayRecordsNothing(t *testing.T) {
	s := start(t, groups, allowing("member+ ; viewer"), caches[2], nested(10_000)...)
	d, err := s.Decide(&expiring{t.Context(), 3}, request("user:ana read doc:1"))
	Is(t, err, context.DeadlineExceeded)
	Equal(t, d, pdp.Decision{})
	Equal(t, s.CacheStats().Edges, 0)

	ctx, cancel := context.WithCancel(t.Context())
	r := request("user:ana read doc:1")
	r.PostCheck = func(context.Context, string, string, string, []string) (bool, error) { cancel(); return true, nil }
	_, err = s.Decide(ctx, r)
	Is(t, err, context.Canceled)
	Equal(t, s.history(t), nil)
}

func TestAPostCheckCannotGrantAndLeavesNoWall(t *testing.T) {
	spec := allowing("w ; ^d")
	spec.ChineseWalls = []pdp.ChineseWall{{Name: "cw", Owner: "d", Class: "m"}}
	s := start(t, wallModel, spec, caches[2], edges("user:ana w company:a", "file:a d company:a", "file:b d company:b", "company:a m class:1", "company:b m class:1")...)
	with := func(words string, passed bool, err error) pdp.Outcome {
		r := request(words)
		r.PostCheck = func(context.Context, string, string, string, []string) (bool, error) { return passed, err }
		d, _ := s.Decide(t.Context(), r)
		return d.Outcome
	}
	Equal(t, with("user:ana read file:b", true, nil), pdp.NotApplicable)
	Equal(t, with("user:ana read file:a", false, nil), pdp.Deny)
	Equal(t, with("user:ana write file:a", true, errors.New("broken")), pdp.Indeterminate)
	Equal(t, s.history(t), edgeSet{edge("user:ana denied(read) file:b"): true, edge("user:ana denied(read) file:a"): true})
}

func TestBadRequestsAreNeverPermitted(t *testing.T) {
	s := start(t, groups, allowing("always"), caches[2])
	for _, r := range []pdp.Request{
		{}, request("ana read doc:1"), request("user: read doc:1"), request("robot:1 read doc:1"), request("user:ana * doc:1"), request("user:a\x00 read doc:1"),
		request("user:ana read doc:\xff"), request("user:ana read doc:" + strings.Repeat("x", 1025)),
		{Subject: "user:ana", Action: "read", Object: "doc:1", Relationships: edges("user:ana allowed(read) doc:1")},
	} {
		d, err := s.Decide(t.Context(), r)
		Is(t, err, pip.ErrInvalid)
		Equal(t, d.Outcome, pdp.Indeterminate)
	}
	Equal(t, s.history(t), nil)
}

func TestARequestPinnedToAnOldPolicyIsNotDecided(t *testing.T) {
	s, r := start(t, groups, allowing("always"), caches[2]), request("user:ana read doc:1")
	r.Policy = Must(pdp.Compile(groups, allowing("always")))(t)
	_, err := s.Decide(t.Context(), r)
	Is(t, err, pdp.ErrSuperseded)
}

func TestASearchWalksFromTheKnownEndAndIsNeverShort(t *testing.T) {
	given := append(append(numbered("group:a viewer doc:#", 1200), numbered("group:b viewer doc:b#", 20_000)...), edge("user:ana member group:a"))
	spec := allowing("member+ ; viewer")
	spec.WorkBudget = 3000 // far less than all the documents
	s, r := start(t, groups, spec, caches[2], given...), request("user:ana read doc:any")
	first := Must(s.SearchObjects(t.Context(), r, "doc", pdp.Page{Limit: 1000}))(t)
	Equal(t, [2]int{len(first), len(Must(s.SearchObjects(t.Context(), r, "doc", pdp.Page{After: first[999], Limit: 1000}))(t))}, [2]int{1000, 200})

	spec.WorkBudget = 100
	OK(t, s.Reload(t.Context(), Must(pdp.Compile(groups, spec))(t), nil))
	found, err := s.SearchObjects(t.Context(), r, "doc", pdp.Page{Limit: 1000})
	Is(t, err, pdp.ErrBudget)
	Equal(t, found, nil)
}

func TestASearchFindsOnlyKnownEntities(t *testing.T) {
	spec := allowing("always")
	spec.Rules = append(spec.Rules, pdp.Rule{Principal: "p", Object: "doc:named", Actions: []string{"sign"}, Effect: "allow"})
	spec.SeparationOfDuty = []pdp.SeparationOfDuty{{Name: "d", Object: "*", Actions: []string{"submit", "approve"}}}
	s := start(t, groups, spec, caches[2], edges("group:a viewer doc:related", "group:a viewer doc:gone")...)
	Must(s.graph.Write(t.Context(), nil, edges("group:a viewer doc:gone")))(t)
	s.ask(t, "user:ben submit doc:submitted")
	s.ask(t, "user:ben read doc:only-read")
	Equal(t, Must(s.SearchObjects(t.Context(), request("user:ana approve doc:any"), "doc", pdp.Page{Limit: 9}))(t), []string{"doc:named", "doc:related", "doc:submitted"})
}

// A user's groups fan out into documents, and a document's groups into users. Neither is walked.
func TestASearchStaysOnTheNarrowPartOfEachSide(t *testing.T) {
	model := pip.Model{Types: groups.Types, Labels: map[string][]string{"member": groups.Labels["member"], "viewer": {"group -> doc"}, "contains": {"doc -> doc"}}}
	given := slices.Concat(numbered("doc:mine contains doc:#", 5000), numbered("user:# member group:theirs", 5000),
		edges("user:ana member group:mine", "group:mine viewer doc:mine", "group:theirs viewer doc:theirs", "doc:theirs contains doc:asked"))
	x := Must(start(t, model, allowing("member* ; viewer ; contains*"), caches[0], given...).Explain(t.Context(), request("user:ana read doc:asked")))(t)
	Equal(t, [2]any{x.Outcome, x.EdgesConsidered < 10}, [2]any{pdp.NotApplicable, true})
}

func TestAConditionWithVeryManySteps(t *testing.T) {
	for steps, want := range map[int]pdp.Outcome{199: pdp.NotApplicable, 200: pdp.Permit, 201: pdp.NotApplicable} {
		Equal(t, start(t, groups, allowing(strings.Repeat("member ; ", steps+1)+"viewer"), caches[0], nested(200)...).ask(t, "user:ana read doc:1").Outcome, want)
	}
}

func TestAHitLeavesAWallNoMoreBudgetThanAMiss(t *testing.T) {
	spec := allowing("w ; ^d")
	spec.ChineseWalls = []pdp.ChineseWall{{Name: "cw", Owner: "d", Class: "m"}}
	for spec.WorkBudget = 1; spec.WorkBudget < 20; spec.WorkBudget++ {
		s, r := start(t, wallModel, spec, caches[2], edges("user:ana w company:a", "file:a d company:a", "company:a m class:1")...), request("user:ana read file:a")
		r.DryRun = true
		miss, _ := s.Decide(t.Context(), r)
		hit, _ := s.Decide(t.Context(), r)
		Equal(t, hit.Outcome, miss.Outcome)
	}
}
