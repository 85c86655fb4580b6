package pdp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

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
	if c.spec.Matching == asNeeded {
		c.rulesByName = map[string][]int{}
	}
	for i, spec := range c.spec.Principals {
		field := fmt.Sprintf("policy.principals[%d]", i)
		c.problems.Add(field+".name", schema.CheckName(spec.Name))
		if len(spec.Match) == 0 {
			c.problems.Addf(field+".match", "principal %q needs a condition under match; write always to match every request", spec.Name)
		}
		if c.everyRule = append(c.everyRule, i); c.rulesByName != nil {
			c.rulesByName[spec.Name] = append(c.rulesByName[spec.Name], i)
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
