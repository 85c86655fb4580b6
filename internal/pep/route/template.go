package route

import (
	"fmt"
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/problem"
)

// A template is literals[0], variables[0], literals[1] and so on.
type template struct {
	literals  []string
	variables []variable
	filled    bool // it has been bound, so some of its text may be a value
}

func parseTemplate(text string, s scope) (template, error) {
	var t template
	for rest := text; ; {
		literal, inside, more := strings.Cut(rest, "{")
		name, after, closed := strings.Cut(inside, "}")
		column := len([]rune(text[:len(text)-len(rest)+len(literal)])) + 1
		if strings.Contains(literal, "}") || more && !closed {
			return t, problem.Problem{Message: fmt.Sprintf("the braces in %q do not pair up", text)}
		}
		t.literals = append(t.literals, literal)
		if !more {
			return t, nil
		}
		v, err := s.variable(name)
		if err != nil {
			return t, problem.Problem{Offset: column, Message: err.Error()}
		}
		t.variables, rest = append(t.variables, v), after
	}
}

func (t template) absent() bool { return t.literals == nil }

// whole returns the variable of a template that is nothing else.
func (t template) whole() (variable, bool) {
	if len(t.variables) != 1 || t.literals[0] != "" || t.literals[1] != "" {
		return variable{}, false
	}
	return t.variables[0], true
}

// sample fills the template with a value that is valid anywhere.
func (t template) sample() string { return strings.Join(t.literals, "x") }

func (vs *values) expand(t template) (string, error) {
	text := t.literals[0]
	for i := range t.variables {
		value, err := vs.require(&t.variables[i])
		if err != nil {
			return "", err
		}
		text += value + t.literals[i+1]
	}
	return text, nil
}

// bind leaves only the variables whose values come from the backend.
func (vs *values) bind(t template) (template, error) {
	if len(t.variables) == 0 {
		return t, nil
	}
	bound := template{literals: []string{t.literals[0]}, filled: true}
	for i := range t.variables {
		v := &t.variables[i]
		if !vs.has(v) {
			bound.variables = append(bound.variables, *v)
			bound.literals = append(bound.literals, t.literals[i+1])
			continue
		}
		value, err := vs.require(v)
		if err != nil {
			return template{}, err
		}
		bound.literals[len(bound.literals)-1] += value + t.literals[i+1]
	}
	return bound, nil
}

// require refuses a value that is missing or empty.
func (vs *values) require(v *variable) (string, error) {
	value, err := vs.get(v)
	if err == nil && value == "" {
		return "", noValue(v)
	}
	return value, err
}

func noValue(v *variable) error { return inbound.Refuse("the request has no value for {%s}", v.name) }
