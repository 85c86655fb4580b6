package eval

import (
	"iter"
	"slices"
	"unique"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
)

// A Policy is a pdp.Spec, compiled with one graph's numbers for labels. It never changes once it is in force.
type Policy struct {
	Model *schema.Model
	// Budget is the number of search steps that one stage of an evaluation may take.
	Budget int

	Principals []PrincipalRule
	Matching   Matching
	// MatchingKey identifies all that principal matching depends on, but for the graph.
	// Policies that agree in it can share caching edges.
	MatchingKey unique.Handle[string]

	Rules     []*Rule
	Conflict  Conflict
	Duties    []*Duty
	Walls     []*Wall
	Anonymous Anonymous
	// Required has the paths that a Requirement can name, by their text.
	Required map[string]*walk.Program

	// Reads lists the history labels that can change an outcome.
	Reads graph.Reads
	// Entities and Plans have the entities and the actions that the policy names.
	Entities map[string]bool
	Plans    map[string]*Plan

	// Origin is the *pdp.Policy that this one was compiled from.
	Origin any
	// Cached reports whether the cache has an evaluation's principals. The engine that puts the policy in force sets it.
	Cached func(*Evaluation) bool

	// Both hold indexes into Principals.
	allRules    []int
	rulesByName map[string][]int
}

// PolicyOf returns the policy that is in force in a view.
func PolicyOf(view *graph.View) *Policy { return view.Setup.Policy.(*Policy) }

// Setup returns what a graph needs in order to have the policy in force.
func (p *Policy) Setup() graph.Setup { return graph.Setup{Model: p.Model, Reads: p.Reads, Policy: p} }

// Index is the last step of compiling. It takes the actions that the policy names.
func (p *Policy) Index(actions iter.Seq[string]) {
	p.rulesByName = map[string][]int{}
	for i, rule := range p.Principals {
		p.allRules = append(p.allRules, i)
		p.rulesByName[rule.Name] = append(p.rulesByName[rule.Name], i)
	}
	p.Plans = map[string]*Plan{}
	for action := range actions {
		p.Plans[action] = p.NewPlan(action)
	}
}

// A Plan is the part of a policy that concerns one action.
type Plan struct {
	Rules  []*Rule
	Duties []*Duty

	allowed, denied auditLabel
}

// An auditLabel is that of the history edge which records an outcome.
type auditLabel struct {
	label string
	read  bool // by the policy
}

// PlanFor fails if the action is misspelt.
func (p *Policy) PlanFor(action string) (*Plan, error) {
	if plan, named := p.Plans[action]; named {
		return plan, nil
	}
	if err := schema.CheckAction(action); err != nil {
		return nil, invalid("action", err)
	}
	return p.NewPlan(action), nil
}

// NewPlan does not check the action, so it also serves for OtherActions.
func (p *Policy) NewPlan(action string) *Plan {
	allowed := schema.HistoryLabel(schema.Allowed, action)
	denied := schema.HistoryLabel(schema.Denied, action)
	plan := &Plan{allowed: auditLabel{allowed, p.Reads.Has(allowed)}, denied: auditLabel{denied, p.Reads.Has(denied)}}
	for _, r := range p.Rules {
		if slices.Contains(r.Actions, action) || slices.Contains(r.Actions, schema.Any) {
			plan.Rules = append(plan.Rules, r)
		}
	}
	for _, d := range p.Duties {
		if slices.Contains(d.Actions, action) {
			plan.Duties = append(plan.Duties, d)
		}
	}
	return plan
}
