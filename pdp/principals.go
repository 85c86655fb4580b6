package pdp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/eval"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

const always = "always"

func (c *compiler) compilePrincipals() {
	for i, spec := range c.spec.Principals {
		field := fmt.Sprintf("policy.principals[%d]", i)
		c.problems.Add(field+".name", schema.CheckName(spec.Name))
		if len(spec.Match) == 0 {
			c.problems.Addf(field+".match", "principal %q needs a condition under match; write always to match every request", spec.Name)
		}
		c.Principals = append(c.Principals, eval.PrincipalRule{
			Name: spec.Name, Alone: []string{spec.Name},
			Match: c.conditions(field+".match", spec.Match), Unless: c.conditions(field+".unless", spec.Unless),
		})
	}
}

func (c Condition) isAlways() bool { return strings.TrimSpace(c.Path) == always }

func (c *compiler) conditions(field string, specs []Condition) []eval.Condition {
	const subject, object = string(eval.SubjectEnd), string(eval.ObjectEnd)
	conditions := make([]eval.Condition, len(specs))
	for i, spec := range specs {
		field := fmt.Sprintf("%s[%d]", field, i)
		if spec.isAlways() {
			if spec.From != "" || spec.To != "" {
				c.problems.Addf(field, `"always" takes no from or to`)
			}
			conditions[i] = eval.Condition{Path: always}
			continue
		}
		conditions[i] = eval.Condition{
			Path:    spec.Path,
			Program: c.program(field+".path", spec.Path),
			From:    c.end(field+".from", cmp.Or(spec.From, subject), subject, object),
			To:      c.end(field+".to", cmp.Or(spec.To, object), subject, object, string(eval.AnyEnd)),
		}
	}
	return conditions
}

func (c *compiler) end(field, text string, words ...string) eval.End {
	if strings.Contains(text, ":") {
		return eval.End(c.entity(field, text))
	}
	if !slices.Contains(words, text) {
		c.problems.Addf(field, "%q is neither an entity (type:id) nor one of %q%s", text, words, problem.DidYouMean(text, words))
	}
	return eval.End(text)
}
