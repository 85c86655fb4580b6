// Package rego runs a Rego policy, with OPA as a library, as the post-check of a decision.
//
// The policy sees input.subject, input.resource, input.action, input.context and
// input.principals. It can turn a permit into a denial, and can never grant.
//
// An error in a built-in function fails the check. OPA's default makes the
// expression undefined instead, which would silently switch off a deny rule.
package rego

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	opa "github.com/open-policy-agent/opa/v1/rego"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/warning"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	defaultQuery = "data.rppm.allow"
	// defaultTimeout is half of what Envoy waits by default.
	defaultTimeout = 100 * time.Millisecond
	maxModuleBytes = 4 << 20
	maxDataBytes   = 64 << 20
)

var networkBuiltins = []string{ast.HTTPSend.Name, ast.NetLookupIPAddr.Name}

// Options are the rego section of a configuration file.
type Options struct {
	// Rego modules, or folders of them.
	Files []string `yaml:"files" setting:"required,path"`
	// JSON or YAML files, or folders of them. Each is an object, which is merged into `data`.
	Data []string `yaml:"data" setting:"path"`
	// What Rego is asked about each permit. Default: `data.rppm.allow`.
	Query string `yaml:"query"`
	// How long Rego may take, after which the decision is indeterminate. Default: `100ms`.
	Timeout time.Duration `yaml:"timeout"`
	// Turn on the built-in functions that reach the network: `http.send`, DNS look-ups and remote schemas.
	AllowNetwork bool `yaml:"allow_network"`
}

// A Check is a compiled policy. It is safe for concurrent use.
type Check struct {
	query    opa.PreparedEvalQuery
	timeout  time.Duration
	network  bool // whether its built-ins can wait
	reads    [][]string
	decodes  map[site]origin
	digest   string
	warnings problem.List
}

// Load compiles the policy. Its error gives the file and line of each fault.
func Load(options Options) (*Check, error) {
	c := &Check{timeout: cmp.Or(options.Timeout, defaultTimeout), network: options.AllowNetwork}
	capabilities := ast.CapabilitiesForThisVersion()
	if !options.AllowNetwork {
		capabilities.Builtins = slices.DeleteFunc(capabilities.Builtins, func(b *ast.Builtin) bool { return slices.Contains(networkBuiltins, b.Name) })
		capabilities.AllowNet = []string{} // the schema functions can fetch too
	}
	var problems problem.List
	modules := c.readModules(options.Files, &problems)
	data := c.readData(options.Data, &problems)
	query, err := ast.ParseRef(cmp.Or(options.Query, defaultQuery))
	if err != nil || !query.HasPrefix(ast.DefaultRootRef) || !query.IsGround() {
		problems.Addf("rego.query", "%q is not the name of a rule, such as %s", options.Query, defaultQuery)
	}
	if len(problems) > 0 {
		return nil, problems
	}

	c.warnOfIgnoredKeys(modules)
	c.digest = digestOf(query, modules, data)
	compiler := ast.NewCompiler().WithCapabilities(capabilities)
	compiler.Compile(modules)
	if compiler.Failed() {
		return nil, located(compiler.Errors)
	}
	if len(compiler.GetRules(query)) == 0 {
		return nil, problem.Problem{Field: "rego.query", Message: fmt.Sprintf("no Rego file defines %s, so every request would be denied", query)}
	}
	c.reads = inputPaths(compiler)
	c.decodes = decodedOrigins(compiler, query)
	c.query, err = opa.New(
		opa.Query(query.String()), opa.Compiler(compiler), opa.Capabilities(capabilities), opa.StrictBuiltinErrors(true),
		opa.Store(inmem.NewFromObjectWithOpts(data, inmem.OptReturnASTValuesOnRead(true))),
	).PrepareForEval(context.Background())
	if err != nil {
		return nil, located(err)
	}
	return c, nil
}

// Warnings describes whatever Load had to guess, and the keys of a result that have no effect.
func (c *Check) Warnings() []error { return c.warnings.Errors() }

func (c *Check) readModules(paths []string, problems *problem.List) map[string]*ast.Module {
	listing, err := textfile.Expand(paths, textfile.RegoExtension)
	problems.Add("rego.files", err)
	modules := map[string]*ast.Module{}
	for _, path := range listing.Files {
		text, err := textfile.Read(path, maxModuleBytes, &c.warnings)
		if err == nil {
			modules[path], err = c.parseModule(path, string(text))
		}
		problems.Add("rego.files", err)
	}
	return modules
}

// parseModule also takes the syntax from before OPA 1.0, which many Envoy policies are written in.
func (c *Check) parseModule(path, text string) (*ast.Module, error) {
	module, err := ast.ParseModuleWithOpts(path, text, ast.ParserOptions{RegoVersion: ast.RegoV1})
	if err == nil {
		return module, nil
	}
	// In a mix of the two, the old parser takes "allow := true if {..}" for a plain true and a rule named "if".
	old, oldErr := ast.ParseModuleWithOpts(path, text, ast.ParserOptions{RegoVersion: ast.RegoV0})
	if oldErr != nil || slices.ContainsFunc(old.Rules, func(rule *ast.Rule) bool {
		return slices.Contains([]string{"if", "contains", "in", "every"}, rule.Head.Ref()[0].String())
	}) {
		return nil, located(err)
	}
	const message = "read in the syntax from before OPA 1.0; `opa fmt --v0-v1` updates it"
	c.warnings.Warn(warning.OldRegoSyntax, problem.Problem{File: path, Message: message})
	return old, nil
}

func (c *Check) readData(paths []string, problems *problem.List) map[string]any {
	listing, err := textfile.Expand(paths, yamlfile.Extensions...)
	problems.Add("rego.data", err)
	data := map[string]any{}
	for _, path := range listing.Files {
		problems.Add("rego.data", c.mergeFile(data, path))
	}
	return data
}

func (c *Check) mergeFile(data map[string]any, path string) error {
	text, err := textfile.Read(path, maxDataBytes, &c.warnings)
	if err != nil {
		return err
	}
	root, err := yamlfile.Parse(path, text)
	if err != nil {
		return err
	}
	var value any
	if root != nil {
		if value, err = yamlfile.Value(path, root); err != nil {
			return err
		}
	}
	object, isObject := value.(map[string]any)
	if !isObject {
		return problem.Problem{File: path, Line: 1, Message: "a data file must hold an object"}
	}
	if clash := merge(data, object, "data"); clash != "" {
		return problem.Problem{File: path, Message: "an earlier data file also sets " + clash}
	}
	return nil
}

func merge(into, from map[string]any, path string) (clash string) {
	for _, key := range slices.Sorted(maps.Keys(from)) {
		old, taken := into[key]
		oldObject, oldIsObject := old.(map[string]any)
		newObject, newIsObject := from[key].(map[string]any)
		switch {
		case !taken:
			into[key] = from[key]
		case !oldIsObject || !newIsObject:
			return path + "." + key
		default:
			if clash := merge(oldObject, newObject, path+"."+key); clash != "" {
				return clash
			}
		}
	}
	return ""
}

// located turns OPA's errors into problems at their positions.
func located(err error) error {
	faults, ok := errors.AsType[ast.Errors](err)
	if !ok {
		return err
	}
	var problems problem.List
	for _, fault := range faults {
		p := problem.Problem{Field: "rego", Message: fault.Message}
		if at := fault.Location; at != nil {
			p.File, p.Line, p.Column = at.File, at.Row, at.Col
		}
		if slices.ContainsFunc(networkBuiltins, func(name string) bool { return p.Message == "undefined function "+name }) {
			p.Message += ": it reaches the network, which needs rego.allow_network"
		}
		problems = append(problems, p)
	}
	return problems
}
