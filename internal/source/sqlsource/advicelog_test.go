package sqlsource

import (
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// An adviceLog has the flaws whose SQL a test has run.
type adviceLog struct{ flaws []Flaw }

// coversTheAdviceIn reads the package's source, and fails for each call of mend that gave none of the flaws.
// So nobody can add advice without a case that runs it.
func (l *adviceLog) coversTheAdviceIn(t *testing.T, wanted func(file string) bool) {
	positions, calls := token.NewFileSet(), 0
	for _, file := range Must(filepath.Glob("*.go"))(t) {
		if strings.HasSuffix(file, "_test.go") || file == "flaws.go" || !wanted(file) {
			continue
		}
		for node := range ast.Preorder(Must(parser.ParseFile(positions, file, nil, 0))(t)) {
			place := positions.Position(node.Pos())
			if name, isName := node.(*ast.Ident); isName && name.Name == "Mend" {
				t.Errorf("%s: give advice through mend, where this test can find it", place)
			}
			receiver, format, isMend := methodCall(node, "mend")
			if !isMend {
				continue
			}
			calls++
			if _, isLiteral := format.(*ast.BasicLit); !isLiteral {
				t.Errorf("%s: the format of mend must be one literal", place)
			}
			problem := ".*"
			if _, format, follows := methodCall(receiver, "add"); follows {
				problem = formatPattern(format, ".*")
			}
			// In SQL, a verb stands for a name or a list of them, and not for more clauses.
			statement := formatPattern(format, `[^ ]+(, [^ ]+)*`)
			if !l.has(regexp.MustCompile("^"+problem+"$"), regexp.MustCompile("^"+statement+";$")) {
				t.Errorf("%s: no case ran this advice; add one to adviceCases", place)
			}
		}
	}
	Equal(t, calls > 0, true)
}

func (l *adviceLog) has(problem, statement *regexp.Regexp) bool {
	return slices.ContainsFunc(l.flaws, func(f Flaw) bool {
		return problem.MatchString(f.Problem) && slices.ContainsFunc(f.Mend, statement.MatchString)
	})
}

func methodCall(node ast.Node, method string) (receiver, firstArgument ast.Expr, found bool) {
	call, isCall := node.(*ast.CallExpr)
	if !isCall || len(call.Args) == 0 {
		return nil, nil, false
	}
	selector, isSelector := call.Fun.(*ast.SelectorExpr)
	if !isSelector || selector.Sel.Name != method {
		return nil, nil, false
	}
	return selector.X, call.Args[0], true
}

var quotedVerb = regexp.MustCompile(`%(\\\[\d\\\])?[a-z]`)

// formatPattern matches what a format can give, if each verb gives what matches verb.
func formatPattern(format ast.Expr, verb string) string {
	switch format := format.(type) {
	case *ast.BasicLit:
		text, _ := strconv.Unquote(format.Value)
		return quotedVerb.ReplaceAllLiteralString(regexp.QuoteMeta(text), verb)
	case *ast.BinaryExpr:
		return formatPattern(format.X, verb) + formatPattern(format.Y, verb)
	}
	return ".*"
}

// ranAllCases is false if -run picks among the subtests.
func ranAllCases() bool { return !strings.Contains(flag.Lookup("test.run").Value.String(), "/") }
