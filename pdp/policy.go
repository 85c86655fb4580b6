package pdp

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unique"

	"github.com/rppm/rppm/internal/engine/ask"
	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/pip"
)

// defaultWorkBudget lets a search cross a graph of a million relationships once.
const defaultWorkBudget = 2_000_000

const (
	allMatch      = "all-match"
	firstMatch    = "first-match"
	asNeeded      = "as-needed"
	denyOverride  = "deny-override"
	allowOverride = "allow-override"
)

// A Policy is a checked Spec, for one model. It never changes.
type Policy struct {
	model  *schema.Model
	budget int

	source []byte  // the Spec as JSON, out of reach of the caller's later changes
	origin *Policy // of one that is bound to a graph: what Compile returned

	principals  []principalRule
	everyRule   []int            // the indexes of principals
	rulesByName map[string][]int // the same by name, if only those that a request needs are tried
	firstOnly   bool
	// matching identifies all that principal matching depends on, but for the
	// graph. Policies that agree in it can share caching edges.
	matching unique.Handle[string]

	rules    []*rule
	conflict string
	duties   []*duty
	walls    []*wall

	anonymous anonymity

	outside  []ask.Path
	required map[string]*walk.Program // outside, by text

	plans    map[string]*plan // for each action that the policy names
	reads    graph.Reads
	entities map[string]bool // that the policy names
}

// Compile checks a policy against a model. Its error lists every fault, one a line.
func Compile(model pip.Model, spec Spec) (*Policy, error) {
	checked, err := model.Compile()
	if err != nil {
		return nil, err
	}
	p, err := compile(checked, spec, graph.NewLabels(), nil)
	if err != nil {
		return nil, err
	}
	p.source, err = json.Marshal(spec)
	return p, err
}

// bind compiles the policy again with one graph's own numbers for labels. So graphs
// can share a Policy, and yet none can use up another's labels.
func (p *Policy) bind(labels *graph.Labels) (*Policy, error) {
	bound, err := p.recompile(labels, p.outside)
	if err == nil {
		bound.origin = p
	}
	return bound, err
}

func (p *Policy) recompile(labels *graph.Labels, outside []ask.Path) (*Policy, error) {
	var spec Spec
	if err := json.Unmarshal(p.source, &spec); err != nil {
		return nil, err
	}
	again, err := compile(p.model, spec, labels, outside)
	if err == nil {
		again.source, again.anonymous = p.source, again.anonymityOf(p.anonymous.subject, spec)
	}
	return again, err
}

func compile(checked *schema.Model, spec Spec, labels *graph.Labels, outside []ask.Path) (*Policy, error) {
	c := &compiler{
		Policy: &Policy{model: checked, outside: outside, budget: cmp.Or(spec.WorkBudget, defaultWorkBudget), entities: map[string]bool{}},
		spec:   spec, labels: labels, readLabels: map[string]bool{}, actions: map[string]bool{},
	}
	if spec.WorkBudget < 0 {
		c.problems.Addf("policy.work_budget", "the work budget must be positive")
	}
	c.firstOnly = c.oneOf("policy.matching", cmp.Or(spec.Matching, allMatch), allMatch, firstMatch, asNeeded) == firstMatch
	c.conflict = c.oneOf("policy.conflict", cmp.Or(spec.Conflict, denyOverride), denyOverride, allowOverride, firstMatch)
	c.compileNamedPaths()
	c.compilePrincipals()
	c.compileRules()
	c.compileConstraints()
	c.compileOutsidePaths()
	if len(c.problems) > 0 {
		return nil, c.problems
	}

	matching := fmt.Sprintf("%#v %#v %#v %v %d", *checked, spec.Paths, spec.Principals, c.firstOnly, c.budget)
	if spec.Matching == asNeeded {
		matching += fmt.Sprintf(" %#v", spec.Rules)
	}
	c.matching = unique.Make(matching)
	c.reads = slices.Sorted(maps.Keys(c.readLabels))
	c.plans = map[string]*plan{}
	for action := range c.actions {
		c.plans[action] = c.newPlan(action)
	}
	return c.Policy, nil
}

type compiler struct {
	*Policy
	spec       Spec
	labels     *graph.Labels
	problems   problem.List
	paths      pathCompiler
	readLabels map[string]bool
	actions    map[string]bool
}

func (c *compiler) oneOf(field, value string, allowed ...string) string {
	if !slices.Contains(allowed, value) {
		c.problems.Addf(field, "%s is one of %s, not %q", field, strings.Join(allowed, ", "), value)
	}
	return value
}

func (c *compiler) entity(field, entity string) string {
	c.problems.Add(field, c.model.CheckEntity(entity))
	c.entities[entity] = true
	return entity
}

func (c *compiler) action(field, action string) {
	c.problems.Add(field, schema.CheckAction(action))
	c.actions[action] = true
}

// read notes that the policy reads a history label, and returns its key.
func (c *compiler) read(field, label string) graph.Key {
	c.readLabels[label] = true
	key, err := c.labels.Key(label)
	c.problems.Add(field, err)
	return key
}
