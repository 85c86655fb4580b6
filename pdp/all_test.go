package pdp_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/eval"
	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

var banks = pip.Model{
	Types:  []string{"user", "file", "note", "company", "sector"},
	Labels: map[string][]string{"of": {"file -> company"}, "in": {"company -> sector"}},
}

type bank struct {
	*pdp.Engine
	graph *pip.Graph
	t     *testing.T
}

func bankSpec(wall pdp.ChineseWall) pdp.Spec {
	wall.Name, wall.Owner, wall.Class = "w", "of", "in"
	return pdp.Spec{
		Principals:       []pdp.PrincipalRule{{Name: "p", Match: []pdp.Condition{{Path: "always"}}}},
		Rules:            []pdp.Rule{{Principal: "p", Object: "*", Actions: []string{"read", "write", "sign"}, Effect: "allow"}},
		SeparationOfDuty: []pdp.SeparationOfDuty{{Name: "d", Object: "note:*", Actions: []string{"write", "sign"}}},
		ChineseWalls:     []pdp.ChineseWall{wall},
	}
}

// newBank has file N of company N, for N below 40. Companies 0 and 1 compete, 2 and 3, and so on.
func newBank(t *testing.T, wall pdp.ChineseWall) bank {
	g := Must(pip.Open(t.Context(), banks, pip.Options{Logger: Quiet}))(t)
	t.Cleanup(func() { OK(t, g.Close()) })
	for i := range 40 {
		company := fmt.Sprint("company:", i)
		Must(g.Write(t.Context(), []pip.Relationship{{From: fmt.Sprint("file:", i), Label: "of", To: company}, {From: company, Label: "in", To: fmt.Sprint("sector:", i/2)}}, nil))(t)
	}
	policy := Must(Must(pdp.Compile(banks, bankSpec(wall)))(t).WithPaths([]eval.Path{{Field: "x", Text: "of"}}))(t)
	return bank{Must(pdp.New(t.Context(), g, policy, pdp.CacheOptions{MaxEdges: 100}))(t), g, t}
}

// ask takes checks as "ACTION OBJECT", and says how the last that was decided ended.
func (b bank) ask(options eval.Options, subject string, checks ...string) string {
	var requests []pdp.Request
	for _, words := range checks {
		action, object, _ := strings.Cut(words, " ")
		requests = append(requests, pdp.Request{Subject: subject, Action: action, Object: object})
	}
	decisions := Must(b.DecideWith(b.t.Context(), requests, options))(b.t)
	last := decisions[len(decisions)-1]
	return fmt.Sprint(len(decisions), " ", last.Outcome, " ", last.DecidedBy)
}

func (b bank) history(filter pip.Filter) (all []string) {
	for _, e := range Must(b.graph.History(b.t.Context(), filter, pip.Relationship{}, 1000))(b.t) {
		all = append(all, e.String())
	}
	return all
}

func TestSeveralChecksAreOneDecision(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{})
	Equal(t, b.ask(eval.Options{}, "user:a", "read file:0", "read file:1", "read file:2"), "2 deny chinese_walls:w")
	Equal(t, b.ask(eval.Options{}, "user:a", "write note:1", "read note:2", "sign note:1"), "3 deny separation_of_duty:d")
	Equal(t, b.ask(eval.Options{}, "user:a", "read note:1", "burn note:1"), "2 not-applicable ")
	Equal(t, b.history(pip.Filter{}), nil)

	Equal(t, b.ask(eval.Options{}, "user:a", "read file:1", "sign note:1"), "2 permit rules[0]")
	Equal(t, b.history(pip.Filter{}), []string{"user:a allowed(read) file:1", "user:a allowed(sign) note:1", "user:a blocked(w) company:0", "user:a interested(w) company:1"})
}

func TestChecksThatCannotBeOneDecisionAreRefused(t *testing.T) {
	b, check := newBank(t, pdp.ChineseWall{}), request("user:a read file:0")
	dry := check
	dry.DryRun = true
	for want, checks := range map[string][]pdp.Request{
		"at least one":      nil,
		"the limit is 1000": slices.Repeat([]pdp.Request{check}, 1001),
		"check 1 differs":   {dry, check},
		"check 2 differs":   {check, check, request("user:b read file:0")},
		"unknown type":      {check, request("user:a read fiel:0")},
	} {
		decision, index, err := b.DecideTogether(t.Context(), checks)
		Is(t, err, pip.ErrInvalid)
		Fails(t, err, want)
		Equal(t, [2]any{decision.Outcome, index}, [2]any{pdp.Indeterminate, -1})
	}
	Equal(t, b.history(pip.Filter{}), nil)
}

func TestARequirementThatFailsRaisesNoWall(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{})
	of := func(company string) eval.Options {
		return eval.Options{Require: []eval.Requirement{{Name: "r", Path: "of", From: "file:0", To: company}}}
	}
	Equal(t, []string{b.ask(of("company:1"), "user:a", "read file:0"), b.ask(of("company:unknown"), "user:a", "read file:0")}, []string{"1 deny r", "1 deny r"})
	Equal(t, b.ask(of("company:0"), "user:a", "read file:1"), "1 permit rules[0]")
	Equal(t, b.ask(of("company:1"), "user:a", "burn file:1"), "1 not-applicable ")
}

func TestTheAnonymousSubjectPassesNoDutyOrWall(t *testing.T) {
	// Either the caller or the policy can know who is anonymous.
	byCaller, byPolicy := newBank(t, pdp.ChineseWall{}), newBank(t, pdp.ChineseWall{})
	OK(t, byPolicy.Reload(t.Context(), Must(pdp.Compile(banks, bankSpec(pdp.ChineseWall{})))(t).WithAnonymous("user:guest"), nil))
	Equal(t, byCaller.ask(eval.Options{}, "user:guest", "read file:0"), "1 permit rules[0]")
	for check, want := range map[string]string{
		"read file:0": "1 deny chinese_walls:w",
		"sign note:1": "1 deny separation_of_duty:d",
		"read note:1": "1 permit rules[0]",
		"burn file:0": "1 not-applicable ",
	} {
		Equal(t, byCaller.ask(eval.Options{Anonymous: true}, "user:guest", check), want)
		Equal(t, byPolicy.ask(eval.Options{}, "user:guest", check), want)
	}
}

func TestACoveredObjectNeedsAnOwner(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{Covers: &[]string{"file"}})
	Equal(t, b.ask(eval.Options{}, "user:a", "read file:new"), "1 deny chinese_walls:w")
	Equal(t, b.ask(eval.Options{}, "user:a", "read note:1"), "1 permit rules[0]")
	x := Must(b.Explain(t.Context(), pdp.Request{Subject: "user:a", Action: "read", Object: "file:new"}))(t)
	Equal(t, [2]any{x.Reason, x.History == nil}, [2]any{"the wall covers every file, and file:new has no owner", true})
	_, err := pdp.Compile(banks, bankSpec(pdp.ChineseWall{Covers: &[]string{"fiel"}}))
	Fails(t, err, "covers[0]", `unknown type "fiel"`)
}

func TestADerivedWallDecidesAsARecordedOneDoes(t *testing.T) {
	recorded, derived := newBank(t, pdp.ChineseWall{}), newBank(t, pdp.ChineseWall{Blocked: "derived"})
	for i := range 400 {
		subject, file := fmt.Sprint("user:", i%3), i*i*7%41%40
		outcome := derived.ask(eval.Options{}, subject, fmt.Sprint("read file:", file))
		Equal(t, outcome, recorded.ask(eval.Options{}, subject, fmt.Sprint("read file:", file)))
		if strings.Contains(outcome, "deny") {
			x := Must(derived.Explain(t.Context(), pdp.Request{Subject: subject, Action: "read", Object: fmt.Sprint("file:", file)}))(t)
			Equal(t, x.History.To, fmt.Sprint("company:", file^1))
		}
	}
	Equal(t, derived.history(pip.Filter{Label: "blocked(w)"}), nil)
	Equal(t, derived.history(pip.Filter{Label: "interested(w)"}), recorded.history(pip.Filter{Label: "interested(w)"}))
}

func TestBlockedEdgesThatWereRecordedCountUnderADerivedWall(t *testing.T) {
	b := newBank(t, pdp.ChineseWall{})
	b.ask(eval.Options{}, "user:a", "read file:0")
	Must(b.graph.Write(t.Context(), nil, []pip.Relationship{{From: "company:1", Label: "in", To: "sector:0"}}))(t)
	spec := bankSpec(pdp.ChineseWall{Blocked: "derived"})
	OK(t, b.Reload(t.Context(), Must(pdp.Compile(banks, spec))(t), nil))
	Equal(t, b.ask(eval.Options{}, "user:a", "read file:1"), "1 deny chinese_walls:w")

	for _, path := range []string{"blocked(w)", "blocked(*)"} {
		spec.Principals[0].Unless = []pdp.Condition{{Path: path}}
		_, err := pdp.Compile(banks, spec)
		Fails(t, err, "blocked: derived", path)
	}
}
