package spicedb

import (
	"strings"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"
	"github.com/authzed/spicedb/pkg/schemadsl/lexer"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

func caveat(n *node) *peer.Condition {
	c := &peer.Condition{Name: n.values[dslshape.NodeCaveatDefinitionPredicateName], At: n.at()}
	for _, param := range n.children[dslshape.NodeCaveatDefinitionPredicateParameters] {
		c.Params = append(c.Params, peer.Param{
			Name: param.values[dslshape.NodeCaveatParameterPredicateName], Type: paramType(param.child(dslshape.NodeCaveatParameterPredicateType)),
		})
	}
	c.CEL = signed(n.child(dslshape.NodeCaveatDefinitionPredicateExpession).values[dslshape.NodeCaveatExpressionPredicateExpression], c.Params)
	return c
}

func paramType(n *node) string {
	var of []string
	for _, child := range n.children[dslshape.NodeCaveatTypeReferencePredicateChildTypes] {
		of = append(of, paramType(child))
	}
	name := n.values[dslshape.NodeCaveatTypeReferencePredicateType]
	if len(of) == 0 {
		return name
	}
	return name + "<" + strings.Join(of, ",") + ">"
}

// signed rewrites each use of a parameter that holds a uint. SpiceDB declares those to CEL as int,
// so its caveats say x == 5 where standard CEL needs 5u. As dyn(x), they pass the type check, and
// are then compared by value just as SpiceDB compares them.
func signed(cel string, params []peer.Param) string {
	unsigned := map[string]bool{}
	for _, p := range params {
		unsigned[p.Name] = strings.Contains(p.Type, "uint")
	}
	var rewritten strings.Builder
	isField, done := false, 0
	for token := range tokens(cel) {
		if token.Kind == lexer.TokenTypeIdentifier && unsigned[token.Value] && !isField {
			rewritten.WriteString(cel[done:token.Position] + "dyn(" + token.Value + ")")
			done = int(token.Position) + len(token.Value)
		}
		if strings.TrimSpace(token.Value) != "" && token.Kind != lexer.TokenTypeQuestionMark {
			isField = token.Kind == lexer.TokenTypePeriod
		}
	}
	return rewritten.String() + cel[done:]
}
