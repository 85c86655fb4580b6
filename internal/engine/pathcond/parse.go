// Package pathcond parses path conditions and compiles them to automata.
//
//	path     = choice { "&" choice } | choice { "-" choice }
//	choice   = sequence { "|" sequence }
//	sequence = reversal { ";" reversal }
//	reversal = { "^" } repeat
//	repeat   = atom { "+" | "*" | "?" }
//	atom     = "self" | name | history "(" argument ")" | [ "all" ] "(" path ")"
//	history  = "allowed" | "denied" | "succeeded" | "interested" | "blocked"
//
// A name is a label or a named path. Errors are problem.Problems with an Offset.
package pathcond

import (
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxText is some two hundred lines of policy in one condition.
	maxText = 16 << 10
	// maxNesting bounds the parser's recursion far above what anyone can read.
	maxNesting = 64
)

// An Op is the kind of an Expr.
type Op uint8

// The operators, from the loosest binding to the tightest.
const (
	Both   Op = iota
	Except    // the first part, less each of the others
	Choice
	Sequence
	Reverse
	Plus
	Star
	Optional
	Name    // a label or a named path
	History // a history label
	Self
	All
)

var repeats = map[byte]Op{'+': Plus, '*': Star, '?': Optional}

// An Expr is a parsed path condition.
type Expr struct {
	Op     Op
	Text   string // of a Name or a History
	Parts  []*Expr
	Column int // of a Name or a History, from 1
}

// Parse reads a path condition.
func Parse(text string) (*Expr, error) {
	if len(text) > maxText {
		return nil, problem.Problem{Message: fmt.Sprintf("the path has %d bytes; the limit is %d", len(text), maxText)}
	}
	p := &parser{text: text}
	e, err := p.path()
	if err == nil && p.skipSpace() < len(text) {
		return nil, p.expected(`";", "|", "&", "-" or the end of the path`)
	}
	return e, err
}

type parser struct {
	text      string
	at, depth int
}

func (p *parser) path() (*Expr, error) {
	first, err := p.choice()
	if err != nil {
		return nil, err
	}
	e := &Expr{Parts: []*Expr{first}}
	for p.take('&') || p.take('-') {
		op := Both
		if p.text[p.at-1] == '-' {
			op = Except
		}
		if len(e.Parts) > 1 && op != e.Op {
			return nil, errorAt(p.at-1, `mixing "&" and "-" takes parentheses, to say which comes first`)
		}
		next, err := p.choice()
		if err != nil {
			return nil, err
		}
		e.Op, e.Parts = op, append(e.Parts, next)
	}
	if len(e.Parts) == 1 {
		return first, nil
	}
	return e, nil
}

func (p *parser) choice() (*Expr, error) {
	return p.list(Choice, '|', func() (*Expr, error) { return p.list(Sequence, ';', p.reversal) })
}

func (p *parser) list(op Op, separator byte, part func() (*Expr, error)) (*Expr, error) {
	e := &Expr{Op: op}
	for more := true; more; more = p.take(separator) {
		next, err := part()
		if err != nil {
			return nil, err
		}
		e.Parts = append(e.Parts, next)
	}
	if len(e.Parts) == 1 {
		return e.Parts[0], nil
	}
	return e, nil
}

func (p *parser) reversal() (*Expr, error) {
	reversed := false
	for p.take('^') {
		reversed = !reversed
	}
	e, err := p.atom()
	if err != nil {
		return nil, err
	}
	for p.skipSpace() < len(p.text) {
		op, found := repeats[p.text[p.at]]
		if !found {
			break
		}
		p.at++
		e = &Expr{Op: op, Parts: []*Expr{e}}
	}
	if reversed {
		e = &Expr{Op: Reverse, Parts: []*Expr{e}}
	}
	return e, nil
}

func (p *parser) atom() (*Expr, error) {
	start := p.skipSpace()
	if p.take('(') {
		return p.group(start)
	}
	word := p.word("")
	switch {
	case word == "":
		return nil, p.expected(`a label, a named path, "self" or "("`)
	case word == "self":
		return &Expr{Op: Self}, nil
	case word == "all" && p.take('('):
		e, err := p.group(start)
		return &Expr{Op: All, Parts: []*Expr{e}}, err
	case schema.IsHistoryKind(word) && p.take('('):
		return p.history(word, start)
	}
	if err := schema.CheckName(word); err != nil {
		return nil, errorAt(start, err.Error())
	}
	return &Expr{Op: Name, Text: word, Column: start + 1}, nil
}

func (p *parser) group(start int) (*Expr, error) {
	p.depth++
	if p.depth > maxNesting {
		return nil, errorAt(start, fmt.Sprintf("parentheses nest more than %d deep", maxNesting))
	}
	e, err := p.path()
	if err == nil && !p.take(')') {
		return nil, p.expected(`";", "|", "&", "-" or ")"`)
	}
	p.depth--
	return e, err
}

func (p *parser) history(kind string, start int) (*Expr, error) {
	argumentStart, argument := p.skipSpace(), schema.Any
	if !p.take('*') {
		argument = p.word(".:/")
		if argument == "" {
			return nil, p.expected(`an action, a wall or "*"`)
		}
		if err := schema.CheckHistoryLabel(schema.HistoryLabel(kind, argument)); err != nil {
			return nil, errorAt(argumentStart, err.Error())
		}
	}
	if !p.take(')') {
		return nil, p.expected(`")"`)
	}
	return &Expr{Op: History, Text: schema.HistoryLabel(kind, argument), Column: start + 1}, nil
}

func (p *parser) word(also string) string {
	start := p.at
	for ; p.at < len(p.text); p.at++ {
		c := p.text[p.at]
		letter := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
		if !letter && strings.IndexByte("0123456789_-"+also, c) < 0 {
			break
		}
	}
	return p.text[start:p.at]
}

func (p *parser) skipSpace() int {
	p.at = len(p.text) - len(strings.TrimLeft(p.text[p.at:], " \t\r\n"))
	return p.at
}

func (p *parser) take(c byte) bool {
	if p.skipSpace() < len(p.text) && p.text[p.at] == c {
		p.at++
		return true
	}
	return false
}

func (p *parser) expected(what string) error {
	if p.at == len(p.text) {
		return errorAt(p.at, "the path ends too soon: expected "+what)
	}
	found, _ := utf8.DecodeRuneInString(p.text[p.at:])
	return errorAt(p.at, fmt.Sprintf("expected %s, found %q", what, string(found)))
}

// errorAt may take bytes for columns, as all that precedes an error is ASCII.
func errorAt(at int, message string) error {
	return problem.Problem{Offset: at + 1, Message: message}
}
