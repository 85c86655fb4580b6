package pathcond

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/schema"
	"github.com/rppm/rppm/internal/text/problem"
)

// bracketed shows the structure that String leaves implicit.
func bracketed(e *Expr) string {
	if len(e.Parts) == 0 {
		return e.String()
	}
	var parts []string
	for _, part := range e.Parts {
		parts = append(parts, bracketed(part))
	}
	return "[" + [...]string{"and", "but", "or", "then", "reverse", "plus", "star", "maybe", All: "all"}[e.Op] + " " + strings.Join(parts, " ") + "]"
}

var structures = map[string]string{
	"works-for":                   "works-for",
	"a;b | c ; d":                 "[or [then a b] [then c d]]",
	"^a+ ; b":                     "[then [reverse [plus a]] b]",
	"^(a ; b)*?":                  "[reverse [maybe [star [then a b]]]]",
	"a | b & c ; d & e":           "[and [or a b] [then c d] e]",
	"a-b - c -d":                  "[but a-b c d]",
	"(a & b)-(c - d)":             "[but [and a b] [but c d]]",
	"all(all ; ^a | b)+":          "[plus [all [or [then all [reverse a]] b]]]",
	"^^a":                         "a",
	"(^a)+":                       "[plus [reverse a]]",
	" self |\n\ta ":               "[or self a]",
	"allowed( a.b:c/d )+":         "[plus allowed(a.b:c/d)]",
	"denied(*)* ; blocked(w)":     "[then [star denied(*)] blocked(w)]",
	"allowed ; selfish ; self-_1": "[then allowed selfish self-_1]",
}

func TestBinding(t *testing.T) {
	for text, want := range structures {
		Equal(t, bracketed(Must(Parse(text))(t)), want)
	}
}

func TestErrorsPointAtTheColumn(t *testing.T) {
	for text, want := range map[string]string{
		"":                            "1 the path ends too soon",
		"a ;":                         "4 the path ends too soon",
		"a b":                         `3 expected ";", "|", "&", "-" or the end of the path, found "b"`,
		"a ; (b | c":                  "11 the path ends too soon",
		"a & b - c":                   `7 mixing "&" and "-" takes parentheses`,
		"a)":                          "2 expected",
		"a ; + b":                     "5 expected a label",
		"a ; é":                       `5 expected a label, a named path, "self" or "(", found "é"`,
		"a ; 9lives":                  `5 "9lives" is not a name`,
		"allowed()":                   "9 expected an action",
		"blocked(a.b)":                `9 "a.b" is not a name`,
		"allowed(a b)":                `11 expected ")"`,
		strings.Repeat("(", 99) + "a": "65 parentheses nest",
		strings.Repeat("a;", 9000):    "0 the path has 18000 bytes",
	} {
		_, err := Parse(text)
		Fails(t, err)
		p := problem.From(err)[0]
		if got := fmt.Sprint(p.Offset, " ", p.Message); !strings.HasPrefix(got, want) {
			t.Errorf("%.20q: got %q; want %q", text, got, want)
		}
	}
}

func compile(e *Expr, named map[string]*Expr) (*Automaton, error) {
	library, problems := NewLibrary(&schema.Model{}, named)
	if library == nil {
		return nil, problems
	}
	return library.Compile(e)
}

func TestRecursion(t *testing.T) {
	for text, want := range map[[2]string]string{
		{"a | p ; b", "a"}:            "2 states",
		{"(a | q ; b) - c", "p ; d"}:  "4 states",
		{"a | (p ; b & q)", "p? ; c"}: "states",
		{"a | all(p ; b)", "a"}:       "states",
		{"a | b ; p", "a"}:            `p, column 9: path "p" refers to itself, but not at its start`,
		{"a | q+", "p"}:               `path "p" refers to itself through "q", but not`,
		{"^p", "a"}:                   "not at its start",
		{"a - p", "a"}:                `path "p" excludes itself, so`,
		{"a - (b - q)", "c | p ; d"}:  `path "p" excludes itself through "q"`,
		{"all(a ; q)", "b"}:           "must end in one label",
		{"a - all(a ; b+ | a)", "b"}:  `"a ; b+" does not`,
	} {
		a, err := compile(Must(Parse("p"))(t), map[string]*Expr{"p": Must(Parse(text[0]))(t), "q": Must(Parse(text[1]))(t)})
		if err != nil {
			Fails(t, err, want)
		} else {
			Contains(t, fmt.Sprint(len(a.Moves), " states"), want)
		}
	}
}

func TestNamedPathsThatDoubleAreRefused(t *testing.T) {
	for _, bottom := range []string{"a", "self"} {
		named := map[string]*Expr{"p0": Must(Parse(bottom))(t)}
		for i := 1; i <= 100; i++ {
			named[fmt.Sprint("p", i)] = Must(Parse(fmt.Sprintf("p%d ; p%[1]d", i-1)))(t)
		}
		_, err := compile(named["p100"], named)
		Fails(t, err, "too large")
	}
}

func FuzzParse(f *testing.F) {
	for text := range structures {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		e, err := Parse(text)
		if err != nil {
			if offset := problem.From(err)[0].Offset; offset > len(text)+1 {
				t.Fatalf("the error is at %d, past the end", offset)
			}
			return
		}
		if printed := e.String(); len(printed) <= maxText {
			Equal(t, bracketed(Must(Parse(printed))(t)), bracketed(e))
		}
		if a, err := compile(e, nil); err == nil && len(a.Moves) > MaxSteps+1 {
			t.Fatalf("%d states", len(a.Moves))
		}
	})
}
