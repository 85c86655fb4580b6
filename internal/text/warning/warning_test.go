package warning_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
	"github.com/rppm/rppm/internal/text/warning"
)

const root = "../../.."

func TestEachKindHasItsOwnNameAndIsInTheManual(t *testing.T) {
	manual := string(Must(os.ReadFile(root + "/docs/policy.md"))(t))
	wellSpelt, taken := regexp.MustCompile(`^[a-z0-9]+(-[a-z0-9]+)+$`), map[string]bool{}
	for _, kind := range warning.All() {
		if taken[kind.Name] || !wellSpelt.MatchString(kind.Name) || !strings.HasSuffix(kind.Meaning, ".") {
			t.Errorf("%+v is repeated or misspelt", kind)
		}
		taken[kind.Name] = true
		listed := " `" + kind.Name + "`"
		if kind.Mild {
			listed = " *`" + kind.Name + "`*"
		}
		if !strings.Contains(manual, listed) {
			t.Errorf("docs/policy.md does not list%s", listed)
		}
	}
}

// Errors and warnings travel in one type of list. Only Warn and Warnf give a name, so nothing else may add to a list of warnings.
func TestNoWarningIsRaisedWithoutAName(t *testing.T) {
	files, named := token.NewFileSet(), 0
	check := func(node ast.Node) bool {
		call, isCall := node.(*ast.CallExpr)
		if !isCall {
			return true
		}
		called := strings.ToLower(types.ExprString(call.Fun))
		if called == "append" && call.Ellipsis == token.NoPos {
			called = strings.ToLower(types.ExprString(call.Args[0])) + ".append"
		}
		if strings.HasSuffix(called, "warnings.append") || strings.HasSuffix(called, "warnings.addf") {
			t.Errorf("%s: declare a kind in package warning, and raise it with Warn or Warnf", files.Position(call.Pos()))
		}
		if strings.HasSuffix(called, "warnings.warnf") {
			named++
		}
		return true
	}
	for _, folder := range []string{"config", "internal", "pdp", "pip", "rego"} {
		OK(t, filepath.WalkDir(filepath.Join(root, folder), func(path string, entry fs.DirEntry, err error) error {
			switch {
			case err != nil:
				return err
			case entry.Name() == "convert" || entry.Name() == "console":
				return fs.SkipDir // one reports on another tool's files, and the other lists warnings as text
			case strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go"):
				ast.Inspect(Must(parser.ParseFile(files, path, nil, parser.SkipObjectResolution))(t), check)
			}
			return nil
		}))
	}
	if named < 20 {
		t.Fatalf("found only %d warnings, so this test no longer knows one when it sees it", named)
	}
}
