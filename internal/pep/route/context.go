package route

import (
	"errors"
	"maps"
	"slices"

	"github.com/rppm/rppm/internal/pep/identity"
	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/schema/condition"
	"github.com/rppm/rppm/internal/text/problem"
)

// requestTime is a whole template, and only under context.
const requestTime = "{request.time}"

// A param is one of the values that a route gives to conditions.
type param struct {
	name  string
	value template
	now   bool
}

func (c compiler) compileContext(field string, specs map[string]string) {
	if len(specs) == 0 {
		return
	}
	var declared []string
	for _, known := range c.model.Conditions {
		declared = append(declared, known.Params()...)
	}
	slices.Sort(declared)
	for _, name := range slices.Sorted(maps.Keys(specs)) {
		if !slices.Contains(declared, name) {
			c.problems.Addf(field+"."+name, "no condition in the model has the parameter %q%s", name, problem.Suggest(name, slices.Compact(declared)))
		}
		p := param{name: name, now: specs[name] == requestTime}
		if !p.now {
			var err error
			p.value, err = parseTemplate(specs[name], c.scope)
			c.problems.Add(field+"."+name, err)
		}
		c.params = append(c.params, p)
	}
}

// params leaves out a value that the request lacks. The request fails only if its outcome depends on that.
func (vs *values) params(list []param) (map[string]any, error) {
	if len(list) == 0 {
		return nil, nil
	}
	params := make(map[string]any, len(list))
	for _, p := range list {
		value, err := vs.param(p)
		if err != nil {
			return nil, err
		}
		if value != nil {
			params[p.name] = value
		}
	}
	return params, nil
}

func (vs *values) param(p param) (any, error) {
	if p.now {
		return condition.Now{}, nil
	}
	t := p.value
	// A claim that stands alone keeps its form, so it can be a list or a map.
	if len(t.variables) == 1 && t.variables[0].source == fromClaim && t.literals[0]+t.literals[1] == "" {
		return identity.Claim(vs.who.Claims, t.variables[0].key), nil
	}
	text := t.literals[0]
	for i := range t.variables {
		value, err := vs.get(&t.variables[i])
		if errors.Is(err, inbound.ErrMissing) {
			return nil, nil
		}
		if err != nil || value == "" {
			return nil, err
		}
		text += value + t.literals[i+1]
	}
	return text, nil
}
