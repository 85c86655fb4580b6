package pdp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/engine/graph"
	"github.com/rppm/rppm/internal/engine/walk"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

const always = "always"

// An end is where a condition starts or stops: one of these three words, or an entity.
type end string

const (
	subjectEnd end = "subject"
	objectEnd  end = "object"
	anyEnd     end = "any"
)

type principalRule struct {
	name          string
	alone         []string // just the name, to share among all results that hold nothing else
	match, unless []condition
}

type condition struct {
	path     string
	program  *walk.Program // nil for always
	from, to end
}

func (c *compiler) compilePrincipals() {
	for i, spec := range c.spec.Principals {
		field := fmt.Sprintf("policy.principals[%d]", i)
		c.problems.Add(field+".name", schema.CheckName(spec.Name))
		if len(spec.Match) == 0 {
			c.problems.Addf(field+".match", "principal %q needs a condition under match; write always to match every request", spec.Name)
		}
		c.principals = append(c.principals, principalRule{
			name: spec.Name, alone: []string{spec.Name},
			match: c.conditions(field+".match", spec.Match), unless: c.conditions(field+".unless", spec.Unless),
		})
	}
}

func (c *compiler) conditions(field string, specs []Condition) []condition {
	conditions := make([]condition, len(specs))
	for i, spec := range specs {
		field := fmt.Sprintf("%s[%d]", field, i)
		if strings.TrimSpace(spec.Path) == always {
			if spec.From != "" || spec.To != "" {
				c.problems.Addf(field, `"always" takes no from or to`)
			}
			conditions[i] = condition{path: always}
			continue
		}
		conditions[i] = condition{
			path: spec.Path, program: c.program(field+".path", spec.Path),
			from: c.end(field+".from", cmp.Or(spec.From, string(subjectEnd)), string(subjectEnd), string(objectEnd)),
			to:   c.end(field+".to", cmp.Or(spec.To, string(objectEnd)), string(subjectEnd), string(objectEnd), string(anyEnd)),
		}
	}
	return conditions
}

func (c *compiler) end(field, text string, words ...string) end {
	if strings.Contains(text, ":") {
		return end(c.entity(field, text))
	}
	if !slices.Contains(words, text) {
		c.problems.Addf(field, "%q is neither an entity (type:id) nor one of %q%s", text, words, problem.DidYouMean(text, words))
	}
	return end(text)
}

// A matcher tests conditions for one subject and object.
type matcher struct {
	*walk.Searcher
	subject, object graph.Node
	// onWalk, if set, is told of each condition that holds, while LastWalk still has its walk.
	onWalk func(c condition, start graph.Node)
}

func (m *matcher) node(e end) graph.Node {
	switch e {
	case subjectEnd:
		return m.subject
	case objectEnd:
		return m.object
	default:
		return m.Node(string(e))
	}
}

func (m *matcher) holds(c condition) (holds bool, err error) {
	var start graph.Node
	switch {
	case c.program == nil:
		holds = true
	case c.to == anyEnd:
		start = m.node(c.from)
		holds, err = m.LeadsAnywhere(c.program, start)
	default:
		start = m.node(c.from)
		holds, err = m.Connects(c.program, start, m.node(c.to))
	}
	if holds && m.onWalk != nil {
		m.onWalk(c, start)
	}
	return holds, err
}

// all reports whether each of the conditions gives want.
func (m *matcher) all(conditions []condition, want bool) (bool, error) {
	for _, c := range conditions {
		if holds, err := m.holds(c); err != nil || holds != want {
			return false, err
		}
	}
	return true, nil
}

// match returns the matched principals. onRule, if set, is told the result of each rule that is tried.
func (p *Policy) match(m *matcher, onRule func(index int, holds bool)) ([]string, error) {
	var principals []string
	for i := range p.principals {
		rule := &p.principals[i]
		if slices.Contains(principals, rule.name) {
			continue
		}
		holds, err := m.all(rule.match, true)
		if holds {
			holds, err = m.all(rule.unless, false)
		}
		if err != nil {
			return nil, fmt.Errorf("matching principal %q: %w", rule.name, err)
		}
		if onRule != nil {
			onRule(i, holds)
		}
		switch {
		case holds && p.firstOnly:
			return rule.alone, nil
		case holds && principals == nil:
			principals = rule.alone
		case holds:
			principals = append(principals, rule.name)
		}
	}
	return slices.Clip(principals), nil
}
