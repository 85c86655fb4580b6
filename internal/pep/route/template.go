package route

import (
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
)

// A template is literals[0], variables[0], literals[1] and so on.
type template struct {
	literals  []string
	variables []variable
	filled    bool // it has been bound, so some of its text may be a value
}

type source uint8

const (
	fromSegment source = iota
	fromRest
	fromMethod
	fromQuery
	fromHeader
	fromClaim
	fromBody
	fromForm
	fromContext
	fromClientAddress
	fromGroup
	fromSubject
	fromObject
	fromResponseBody
	fromResponseHeader
	fromItem
)

// wholeNames are the variables that take no key, and sources the prefixes of those that do.
var wholeNames = map[string]source{"method": fromMethod, "client.address": fromClientAddress}

var sources = map[string]source{"query": fromQuery, "header": fromHeader, "claim": fromClaim, "body": fromBody, "form": fromForm, "context": fromContext}

type variable struct {
	name    string // as written
	source  source
	key     string
	segment int
	part    part         // the pattern's, at segment
	path    []string     // of keys, in the backend's answer
	group   *restriction // whose group has the number segment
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

func parseVariable(name string, p pattern) (variable, error) {
	bare := strings.TrimSuffix(name, "...")
	if i := slices.IndexFunc(p.parts, func(candidate part) bool { return bare != "" && candidate.name == bare }); i >= 0 {
		if p.parts[i].rest {
			return variable{name: name, source: fromRest, segment: i}, nil
		}
		return variable{name: name, source: fromSegment, segment: i, part: p.parts[i]}, nil
	}
	if from, known := wholeNames[name]; known {
		return variable{name: name, source: from}, nil
	}
	prefix, key, _ := strings.Cut(name, ".")
	from, known := sources[prefix]
	if !known || key == "" {
		return variable{}, fmt.Errorf("{%s} is not a wildcard of this route's pattern, nor method, query.x, header.x, claim.x, body.x, form.x, context.x or client.address", name)
	}
	if from == fromHeader {
		key = strings.ToLower(key)
	}
	return variable{name: name, source: from, key: key}, nil
}

// sample fills the template with a value that is valid anywhere.
func (t template) sample() string { return strings.Join(t.literals, "x") }
