package rego

import (
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/warning"
)

// ignoredKeys are those of OPA-Envoy's result that the sidecar does not carry out.
var ignoredKeys = map[string]string{
	"query_parameters_to_remove": "the backend gets exactly the target that was judged, so deny the request instead",
	"query_parameters_to_set":    "the backend gets exactly the target that was judged, so pass the value in headers instead",
	"dynamic_metadata":           "pass the values in headers instead",
}

// warnOfIgnoredKeys finds each such key once in a module, as text or as the name of a rule.
func (c *Check) warnOfIgnoredKeys(modules map[string]*ast.Module) {
	for _, path := range slices.Sorted(maps.Keys(modules)) {
		warned := map[string]bool{}
		note := func(term *ast.Term, at *ast.Location) {
			var key string
			switch value := term.Value.(type) {
			case ast.String:
				key = string(value)
			case ast.Var:
				key = string(value)
			}
			if advice, ignored := ignoredKeys[key]; ignored && !warned[key] && at != nil {
				warned[key] = true
				message := fmt.Sprintf("%s in a result has no effect: %s", key, advice)
				c.warnings.Warn(warning.IdleResultKey, problem.Problem{File: path, Line: at.Row, Message: message})
			}
		}
		for _, rule := range modules[path].Rules {
			for _, term := range rule.Head.Ref() {
				note(term, rule.Location)
			}
			ast.WalkTerms(rule, func(term *ast.Term) bool {
				note(term, term.Location)
				return false
			})
		}
	}
}
