package test

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

const module = "github.com/rppm/rppm/"

// exported describes each promised name of a package, with its fields and methods, one a line.
func exported(p *types.Package) (lines []string) {
	add := func(owner string, o types.Object) {
		// No other module can spell an internal type, so a name that needs one is not promised.
		if o.Exported() && !strings.Contains(types.TypeString(o.Type(), nil), module+"internal/") {
			lines = append(lines, p.Name()+": "+owner+types.ObjectString(o, func(other *types.Package) string { return other.Name() }))
		}
	}
	for _, name := range p.Scope().Names() {
		o := p.Scope().Lookup(name)
		named, isNamed := o.Type().(*types.Named)
		if _, isType := o.(*types.TypeName); !isType || !isNamed || !o.Exported() {
			add("", o)
			continue
		}
		if fields, isStruct := named.Underlying().(*types.Struct); isStruct {
			lines = append(lines, p.Name()+": type "+name+" struct")
			for field := range fields.Fields() {
				add(name+" ", field)
			}
		} else {
			add("", o)
		}
		for method := range named.Methods() {
			add("", method)
		}
	}
	return lines
}

// Each line of the files is kept for good. A new name goes in only if embedding programs need it.
func TestTheExportedNamesAreThePromisedOnes(t *testing.T) {
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.Command("go", "list", "-export", "-f", "{{.Export}}", path).Output()
		if err != nil {
			return nil, err
		}
		return os.Open(strings.TrimSpace(string(file)))
	})
	for _, name := range []string{"config", "extauthz", "pdp", "pip", "pip/disk", "rego"} {
		public := Must(packages.Import(module + name))(t)
		got := exported(public)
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
