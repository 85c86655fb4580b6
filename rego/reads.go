package rego

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"
)

// Reads reports whether the policy can read the value at path in input, or any part of it.
// What it cannot read need not be built.
func (c *Check) Reads(path ...string) bool {
	return slices.ContainsFunc(c.reads, func(read []string) bool { return overlap(read, path) })
}

func overlap(a, b []string) bool {
	shared := min(len(a), len(b))
	return slices.Equal(a[:shared], b[:shared])
}

func startsWith(path, prefix []string) bool { return len(path) >= len(prefix) && overlap(path, prefix) }

func inputPaths(compiler *ast.Compiler) (paths [][]string) {
	for _, module := range compiler.Modules {
		for _, rule := range module.Rules {
			for _, path := range inputPathsIn(rule) {
				if !slices.ContainsFunc(paths, func(known []string) bool { return slices.Equal(known, path) }) {
					paths = append(paths, path)
				}
			}
		}
	}
	return paths
}

// inputPathsIn returns, for each reference to input, its keys up to the first that is not literal text.
func inputPathsIn(node any) (paths [][]string) {
	var visitor *ast.GenericVisitor
	visitor = ast.NewGenericVisitor(func(x any) (done bool) {
		if v, isVar := x.(ast.Var); isVar && v.Equal(ast.InputRootDocument.Value) {
			paths = append(paths, nil)
		}
		ref, isRef := x.(ast.Ref)
		if !isRef || !ref.HasPrefix(ast.InputRootRef) {
			return false
		}
		var path []string
		for i, term := range ref[1:] {
			if key, literal := term.Value.(ast.String); literal && len(path) == i {
				path = append(path, string(key))
			}
			visitor.Walk(term)
		}
		paths = append(paths, path)
		return true
	})
	visitor.Walk(node)
	return paths
}

// A tripwire notices when an evaluation really comes to a part of input that could not be built.
type tripwire struct {
	faults  map[string]error
	tripped error
}

func (*tripwire) Enabled() bool               { return true }
func (*tripwire) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

func (w *tripwire) TraceEvent(event topdown.Event) {
	if event.Op != topdown.EvalOp {
		return
	}
	for _, path := range inputPathsIn(event.Node) {
		for key, fault := range w.faults {
			if overlap(path, []string{key}) {
				w.tripped = fault
			}
		}
	}
}
