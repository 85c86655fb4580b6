package test

import (
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"iter"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

const module = "github.com/rppm/rppm/"

// publicPackages loads each package that another module can import, by its folder.
func publicPackages(t *testing.T) map[string]*types.Package {
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.Command("go", "list", "-export", "-f", "{{.Export}}", path).Output()
		if err != nil {
			return nil, err
		}
		return os.Open(strings.TrimSpace(string(file)))
	})
	packages := map[string]*types.Package{}
	for _, folder := range []string{"config", "extauthz", "pdp", "pip", "pip/disk", "rego"} {
		packages[folder] = Must(compiled.Import(module + folder))(t)
	}
	return packages
}

// exportedNames yields each exported name of a package. A field or a method comes with the name of its type.
func exportedNames(p *types.Package) iter.Seq2[string, types.Object] {
	return func(yield func(string, types.Object) bool) {
		for _, name := range p.Scope().Names() {
			o := p.Scope().Lookup(name)
			if !o.Exported() {
				continue
			}
			if !yield("", o) {
				return
			}
			for _, member := range membersOf(o) {
				if member.Exported() && !yield(name, member) {
					return
				}
			}
		}
	}
}

func membersOf(o types.Object) (members []types.Object) {
	named, isNamed := o.Type().(*types.Named)
	if _, isType := o.(*types.TypeName); !isType || !isNamed {
		return nil
	}
	if fields, isStruct := named.Underlying().(*types.Struct); isStruct {
		for field := range fields.Fields() {
			members = append(members, field)
		}
	}
	for method := range named.Methods() {
		members = append(members, method)
	}
	return members
}

// No other module can spell an internal type, so a name that carries one is not among the promised.
func carriesInternalType(o types.Object) bool {
	return strings.Contains(types.TypeString(types.Unalias(o.Type()), nil), module+"internal/")
}

// promisedNames describes each, one a line.
func promisedNames(p *types.Package) (lines []string) {
	for owner, o := range exportedNames(p) {
		if carriesInternalType(o) {
			continue
		}
		line := types.ObjectString(o, (*types.Package).Name)
		_, isStruct := o.Type().Underlying().(*types.Struct)
		switch o := o.(type) {
		case *types.TypeName:
			if isStruct && !o.IsAlias() {
				line = "type " + o.Name() + " struct"
			}
		case *types.Var:
			if o.IsField() {
				line = owner + " " + line
			}
		}
		lines = append(lines, p.Name()+": "+line)
	}
	return lines
}

// Each line of the files is kept for good. A new name goes in only if embedding programs need it.
func TestTheExportedNamesAreThePromisedOnes(t *testing.T) {
	for _, public := range publicPackages(t) {
		got := promisedNames(public)
		file := "testdata/exported/" + public.Name() + ".txt"
		promised := strings.FieldsFunc(string(Must(os.ReadFile(file))(t)), func(r rune) bool { return r == '\n' })
		for _, line := range promised {
			if !slices.Contains(got, line) {
				t.Errorf("gone or changed: %s", line)
			}
		}
		for _, line := range got {
			if !slices.Contains(promised, line) {
				t.Errorf("not in %s: %s", file, line)
			}
		}
	}
}

// deprecatedFuncs returns the functions and methods of a folder that are marked so, as "Type.Name" or ".Name".
func deprecatedFuncs(t *testing.T, folder string) map[string]bool {
	marked := map[string]bool{}
	for _, path := range Must(filepath.Glob(filepath.Join("..", folder, "*.go")))(t) {
		for _, declaration := range Must(parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments))(t).Decls {
			f, isFunc := declaration.(*ast.FuncDecl)
			if !isFunc || !strings.Contains(f.Doc.Text(), "\n\nDeprecated: ") {
				continue
			}
			owner := ""
			if f.Recv != nil {
				owner = strings.TrimPrefix(types.ExprString(f.Recv.List[0].Type), "*")
			}
			marked[owner+"."+f.Name.Name] = true
		}
	}
	return marked
}

// These are how the project's own packages reach each other. They are noise to a reader of go doc, so there are at most ten.
func TestFewExportedNamesCarryAnInternalType(t *testing.T) {
	t.Parallel()
	allowed := [10]string{
		"config.Config.Parts", "config.LoadFor",
		"extauthz.NewServer",
		"pdp.Engine.DecideWith", "pdp.Policy.SetupFor", "pdp.Policy.WithPaths",
		"pip.Files.View", "pip.Graph.System", "pip.Model.Compile",
	}
	for folder, public := range publicPackages(t) {
		deprecated := deprecatedFuncs(t, folder)
		for owner, o := range exportedNames(public) {
			member := owner + "." + o.Name()
			name := public.Name() + "." + strings.TrimPrefix(member, ".")
			if carriesInternalType(o) && !deprecated[member] && !slices.Contains(allowed[:], name) {
				t.Errorf("%s carries an internal type, and is neither deprecated nor one of the ten", name)
			}
		}
	}
}

// The program's output is what it printed when it was built against release 14067d7.
func TestAnotherModuleCanStillCallTheDeprecatedNames(t *testing.T) {
	t.Parallel()
	dir, ours := t.TempDir(), strings.TrimSuffix(module, "/")
	OK(t, os.CopyFS(dir, os.DirFS("testdata/outside")))
	// With this module's requirements and sums, it needs nothing that is not downloaded already.
	for _, name := range []string{"go.mod", "go.sum"} {
		OK(t, os.WriteFile(filepath.Join(dir, name), Must(os.ReadFile("../"+name))(t), 0o600))
	}
	goIn := func(args ...string) string {
		cmd := exec.Command("go", args...)
		cmd.Dir, cmd.Stderr = dir, t.Output()
		return string(Must(cmd.Output())(t))
	}
	goIn("mod", "edit", "-module=outside", "-require="+ours+"@v0.0.0", "-replace="+ours+"="+Must(filepath.Abs(".."))(t))
	Equal(t, goIn("run", "."), string(Must(os.ReadFile("testdata/outside/output.txt"))(t)))
}
