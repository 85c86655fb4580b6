package pdp_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

func TestEachFaultInAPolicyIsNamed(t *testing.T) {
	match := func(c pdp.Condition) func(*pdp.Spec) {
		return func(s *pdp.Spec) { s.Principals[0].Match[0] = c }
	}
	for want, spoil := range map[string]func(*pdp.Spec){
		"the work budget must be positive":      func(s *pdp.Spec) { s.WorkBudget = -1 },
		`all-match, first-match, as-needed`:     func(s *pdp.Spec) { s.Matching = "any" },
		`allow, deny, not "permit"`:             func(s *pdp.Spec) { s.Rules[0].Effect = "permit" },
		"an object is needed":                   func(s *pdp.Spec) { s.Rules[0].Object = "" },
		`unknown principal "q"`:                 func(s *pdp.Spec) { s.Rules[0].Principal = "q" },
		"the rule needs actions":                func(s *pdp.Spec) { s.Rules[0].Actions = nil },
		"needs a condition under match":         func(s *pdp.Spec) { s.Principals[0].Match = nil },
		`in chinese_walls is named "w"`:         func(s *pdp.Spec) { s.ChineseWalls = slices.Repeat(s.ChineseWalls, 2) },
		"at least two different actions":        func(s *pdp.Spec) { s.SeparationOfDuty[0].Actions = []string{"sign", "sign"} },
		`a path cannot be named "of"`:           func(s *pdp.Spec) { s.Paths = map[string]string{"of": "in"} },
		`"always" takes no from or to`:          match(pdp.Condition{Path: "always", To: "any"}),
		`"always" is a whole condition`:         match(pdp.Condition{Path: "of ; always"}),
		`"any" is neither an entity`:            match(pdp.Condition{Path: "of", From: "any"}),
		`no wall in chinese_walls is named "v"`: match(pdp.Condition{Path: "blocked(v)"}),
		`unknown label or path "off"`:           match(pdp.Condition{Path: "off"}),
		"principals[0].match[0].path":           match(pdp.Condition{Path: "of ;"}),
	} {
		spec := bankSpec(pdp.ChineseWall{})
		spoil(&spec)
		_, err := pdp.Compile(banks, spec)
		Fails(t, err, want)
	}
	_, err := Must(pdp.Compile(banks, bankSpec(pdp.ChineseWall{})))(t).WithPaths([]eval.Path{{Field: "there", Text: "off"}})
	Fails(t, err, "there", `"off"`)
}

func TestAnEngineRefusesBadCacheOptions(t *testing.T) {
	b, policy := newBank(t, pdp.ChineseWall{}), Must(pdp.Compile(banks, bankSpec(pdp.ChineseWall{})))(t)
	for want, options := range map[string]pdp.CacheOptions{
		"max_edges must be from 0": {MaxEdges: -1},
		"must not be negative":     {RetireAfter: -time.Second},
		"needs a cache":            {Preempt: pdp.Preempt{PopularObjects: 1}},
	} {
		_, err := pdp.New(t.Context(), b.graph, policy, options)
		Fails(t, err, want)
	}
}

func TestEveryCallRefusesABadRequest(t *testing.T) {
	s, page := start(t, groups, allowing("always"), pdp.CacheOptions{}, edges("group:a viewer doc:1")...), pdp.Page{Limit: 1}
	errBroken := errors.New("broken")
	for name, c := range map[string]struct {
		spoil func(*pdp.Request)
		want  error
	}{
		"subject":    {func(r *pdp.Request) { r.Subject = "usr:ana" }, pip.ErrInvalid},
		"action":     {func(r *pdp.Request) { r.Action = "re ad" }, pip.ErrInvalid},
		"too many":   {func(r *pdp.Request) { r.Relationships = numbered("user:ana member group:#", 4097) }, pip.ErrInvalid},
		"contextual": {func(r *pdp.Request) { r.Contextual = []pip.Edge{{Relationship: edge("doc:1 member user:ana")}} }, pip.ErrInvalid},
		"policy":     {func(r *pdp.Request) { r.Policy = Must(pdp.Compile(groups, allowing("always")))(t) }, pdp.ErrSuperseded},
		"post-check": {func(r *pdp.Request) {
			r.PostCheck = func(context.Context, string, string, string, []string) (bool, error) { return true, errBroken }
		}, errBroken},
	} {
		t.Run(name, func(t *testing.T) {
			r := request("user:ana read doc:1")
			c.spoil(&r)
			decision, err := s.Decide(t.Context(), r)
			Is(t, err, c.want)
			x, err := s.Explain(t.Context(), r)
			Is(t, err, c.want)
			Equal(t, [2]pdp.Outcome{decision.Outcome, x.Outcome}, [2]pdp.Outcome{})
			_, err = s.SearchObjects(t.Context(), r, "doc", page)
			Is(t, err, c.want)
			_, err = s.SearchActions(t.Context(), r, []string{r.Action}, page)
			Is(t, err, c.want)
		})
	}
	_, err := s.SearchObjects(t.Context(), request("user:ana read -"), "dog", page)
	Is(t, err, pip.ErrInvalid)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = s.SearchActions(cancelled, request("user:ana - doc:1"), []string{"read"}, page)
	Is(t, err, context.Canceled)
}

func TestASearchThatSpendsItsBudgetAfterTheRulesGivesNoPermit(t *testing.T) {
	spec := allowing("always")
	spec.WorkBudget = 20
	spec.ChineseWalls = []pdp.ChineseWall{{Name: "w", Owner: "^viewer", Class: "member+", Blocked: "derived"}}
	s := start(t, groups, spec, pdp.CacheOptions{}, edges("group:0 viewer doc:0", "group:a viewer doc:a", "group:a member group:b")...)
	policy := Must(Must(pdp.Compile(groups, spec))(t).WithPaths([]eval.Path{{Text: "member+"}}))(t)
	OK(t, s.Reload(t.Context(), policy, nil))
	Equal(t, s.ask(t, "user:ana read doc:0").Outcome, pdp.Permit)
	Must(s.graph.Write(t.Context(), numbered("group:# member group:#+", 100), nil))(t)

	// The classes of her interest are now out of reach.
	_, err := s.Decide(t.Context(), request("user:ana read doc:a"))
	Is(t, err, pdp.ErrBudget)

	for path, want := range map[string]string{"member+": pdp.ErrBudget.Error(), "member": "was not given the path"} {
		options := eval.Options{Require: []eval.Requirement{{Name: "r", Path: path, From: "group:0", To: "group:100"}}}
		decisions, err := s.DecideWith(t.Context(), []pdp.Request{request("user:ben read doc:free")}, options)
		Fails(t, err, want)
		Equal(t, len(decisions), 0)
	}
}
