package pdp

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unique"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

// defaultWorkBudget lets a search cross a graph of a million relationships once.
const defaultWorkBudget = 2_000_000

// A compiler turns a Spec into the policy that it embeds. It goes on after a fault, so as to report them all.
type compiler struct {
	*eval.Policy
	spec       Spec
	labels     *graph.Labels
	problems   problem.List
	paths      pathCompiler
	readLabels map[string]bool
	actions    map[string]bool
}

func (p *Policy) compile(spec Spec, labels *graph.Labels) (*eval.Policy, error) {
	c := &compiler{
		Policy: &eval.Policy{Model: p.model, Origin: p, Entities: map[string]bool{}, Required: map[string]*walk.Program{}},
		spec:   spec, labels: labels, readLabels: map[string]bool{}, actions: map[string]bool{},
	}
	c.Budget = cmp.Or(spec.WorkBudget, defaultWorkBudget)
	if c.Budget < 0 {
		c.problems.Addf("policy.work_budget", "the work budget must be positive")
	}
	c.Matching = oneOf(c, "policy.matching", cmp.Or(spec.Matching, string(eval.AllMatch)), eval.AllMatch, eval.FirstMatch, eval.AsNeeded)
	conflict := cmp.Or(spec.Conflict, string(eval.DenyOverride))
	c.Conflict = oneOf(c, "policy.conflict", conflict, eval.DenyOverride, eval.AllowOverride, eval.FirstRule)
	c.compileNamedPaths()
	c.compilePrincipals()
	c.compileRules()
	c.compileDuties()
	c.compileWalls()
	for _, path := range p.paths {
		c.Required[path.Text] = c.program(path.Field, path.Text)
	}
	if len(c.problems) > 0 {
		return nil, c.problems
	}

	c.MatchingKey = c.matchingKey()
	c.Reads = slices.Sorted(maps.Keys(c.readLabels))
	if p.anonymous != "" {
		c.Anonymous = eval.Anonymous{Subject: p.anonymous, Personal: c.personalRules()}
	}
	c.Index(maps.Keys(c.actions))
	return c.Policy, nil
}

// matchingKey must cover all that can change a request's principals, or a reload could leave wrong ones in the cache.
func (c *compiler) matchingKey() unique.Handle[string] {
	key := fmt.Sprintf("%#v %#v %#v %s %d", *c.Model, c.spec.Paths, c.spec.Principals, c.Matching, c.Budget)
	if c.Matching == eval.AsNeeded {
		key += fmt.Sprintf(" %#v", c.spec.Rules)
	}
	return unique.Make(key)
}

func oneOf[Word ~string](c *compiler, field, value string, allowed ...Word) Word {
	if !slices.Contains(allowed, Word(value)) {
		var words []string
		for _, word := range allowed {
			words = append(words, string(word))
		}
		c.problems.Addf(field, "%s is one of %s, not %q", field, strings.Join(words, ", "), value)
	}
	return Word(value)
}

func (c *compiler) entity(field, entity string) string {
	c.problems.Add(field, c.Model.CheckEntity(entity))
	c.Entities[entity] = true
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
