package rego

import (
	"cmp"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// An origin is the set of places that a value can come from. It only says whom to blame for a failure, and never decides.
type origin byte

const (
	fromHTTP      origin = 1 << iota // the target, headers or body of an HTTP request
	fromCaller                       // the context or properties that a caller of the API gives
	fromElsewhere                    // the policy, its data, or anything that is not followed here
)

var inputOrigins = map[origin][][]string{
	fromHTTP:   {{"attributes", "request"}, {"parsed_path"}, {"parsed_query"}, {"parsed_body"}},
	fromCaller: {{"context"}, {"subject", "properties"}, {"resource", "properties"}, {"action", "properties"}},
}

// cutters return a part of one argument, which they give by its index.
var cutters = map[*ast.Builtin]int{
	ast.Substring: 0, ast.Split: 0, ast.Replace: 0, ast.Lower: 0, ast.Upper: 0, ast.ArraySlice: 0, ast.ObjectGet: 0,
	ast.Trim: 0, ast.TrimLeft: 0, ast.TrimRight: 0, ast.TrimPrefix: 0, ast.TrimSuffix: 0, ast.TrimSpace: 0, ast.RegexReplace: 0,
	ast.RegexSplit: 1, ast.RegexFind: 1, ast.RegexFindAllStringSubmatch: 1, ast.Concat: 1,
}

// A site is one call of a built-in function in the policy's text.
type site struct {
	function, file string
	row, column    int
}

func siteOf(function string, at *ast.Location) site { return site{function, at.File, at.Row, at.Col} }

// decodedOrigins gives, for each call of a decoder or a verifier that the query can reach, the origin of the text that it takes.
func decodedOrigins(compiler *ast.Compiler, query ast.Ref) map[site]origin {
	f := &flow{compiler: compiler, sites: map[site]origin{}, results: map[ruleCall]origin{}}
	f.ref(query, variables{})
	if f.metWith {
		return nil
	}
	return f.sites
}

// A flow follows values through compiled rules. In those, calls are not nested, and a variable is bound before it is used.
type flow struct {
	compiler *ast.Compiler
	sites    map[site]origin
	results  map[ruleCall]origin
	metWith  bool // "with" can put anything in the place of input
}

type ruleCall struct {
	rule *ast.Rule
	args string // their origins
}

type variables map[ast.Var]origin

// bind gives an origin to the variables of a pattern that have none yet.
func (vars variables) bind(pattern *ast.Term, from origin) {
	ast.WalkTerms(pattern, func(term *ast.Term) (skip bool) {
		if name, isVar := term.Value.(ast.Var); isVar && vars[name] == 0 {
			vars[name] = from
		}
		return ast.IsComprehension(term.Value)
	})
}

// rule returns the origin of a rule's result, and of the keys that it is filed under.
func (f *flow) rule(first *ast.Rule, args []origin) origin {
	call := ruleCall{first, string(args)}
	result, known := f.results[call]
	if known {
		return result
	}
	for rule := first; rule != nil; rule = rule.Else {
		vars := variables{}
		for i := range min(len(args), len(rule.Head.Args)) {
			vars.bind(rule.Head.Args[i], args[i])
		}
		f.body(rule.Body, vars)
		result |= f.term(cmp.Or(rule.Head.Value, rule.Head.Key), vars)
		for _, key := range rule.Head.Ref()[1:] {
			if !key.IsGround() {
				result |= f.term(key, vars)
			}
		}
	}
	f.results[call] = result
	return result
}

func (f *flow) body(body ast.Body, vars variables) {
	for _, expr := range body {
		f.metWith = f.metWith || len(expr.With) > 0
		every, isEvery := expr.Terms.(*ast.Every)
		switch {
		case isEvery:
			inner := maps.Clone(vars)
			inner.bind(every.Value, f.term(every.Domain, vars))
			f.body(every.Body, inner)
		case expr.IsEquality():
			left, right := f.term(expr.Operand(0), vars), f.term(expr.Operand(1), vars)
			vars.bind(expr.Operand(0), right)
			vars.bind(expr.Operand(1), left)
		case expr.IsCall():
			f.call(expr, vars)
		default:
			f.within(expr, vars)
		}
	}
}

// call binds the result of a call, which is its last operand.
func (f *flow) call(expr *ast.Expr, vars variables) {
	operands := expr.Operands()
	if len(operands) == 0 {
		return
	}
	args := make([]origin, len(operands))
	for i, operand := range operands {
		args[i] = cmp.Or(f.term(operand, vars), fromElsewhere)
	}
	var result origin
	name := expr.Operator().String()
	builtin := ast.BuiltinMap[name]
	cut, isCutter := cutters[builtin]
	switch {
	case isDecoder(name) || isVerifier(name):
		f.sites[siteOf(name, expr.Location)] |= args[0]
		result = args[0]
	case builtin == ast.ObjectGet && !ast.IsConstant(operands[2].Value):
		result = args[0] | args[2]
	case isCutter:
		result = args[cut]
	case builtin == nil:
		for _, rule := range f.compiler.GetRulesExact(expr.Operator()) {
			result |= f.rule(rule, args)
		}
	}
	vars.bind(operands[len(operands)-1], cmp.Or(result, fromElsewhere))
}

// term returns 0 for a variable that is not bound yet.
func (f *flow) term(term *ast.Term, vars variables) origin {
	switch value := term.Value.(type) {
	case ast.Var:
		return vars[value]
	case ast.Ref:
		return f.ref(value, vars)
	}
	f.within(term, vars)
	return fromElsewhere
}

// ref takes no account of keys: what a client picks from the policy's data is still the policy's.
func (f *flow) ref(ref ast.Ref, vars variables) (from origin) {
	switch {
	case ref.HasPrefix(ast.InputRootRef):
		from = inputOrigin(inputPathsIn(ref)[0])
	case ref.HasPrefix(ast.DefaultRootRef):
		for _, rule := range f.compiler.GetRulesDynamicWithOpts(ref, ast.RulesOptions{}) {
			from |= f.rule(rule, nil)
		}
		if len(f.compiler.GetRulesForVirtualDocument(ref.GroundPrefix())) == 0 {
			from |= fromElsewhere
		}
	default:
		from = f.term(ref[0], vars)
	}
	for _, key := range ref[1:] {
		vars.bind(key, from)
	}
	return from
}

func inputOrigin(path []string) origin {
	for from, prefixes := range inputOrigins {
		if slices.ContainsFunc(prefixes, func(prefix []string) bool { return startsWith(path, prefix) }) {
			return from
		}
	}
	return fromElsewhere
}

// within follows the references and the bodies inside a node.
func (f *flow) within(node any, vars variables) {
	ast.NewGenericVisitor(func(x any) (skip bool) {
		switch x := x.(type) {
		case ast.Ref:
			f.ref(x, vars)
		case ast.Body:
			f.body(x, maps.Clone(vars))
		default:
			return false
		}
		return true
	}).Walk(node)
}
