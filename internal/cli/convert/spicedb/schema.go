// Package spicedb reads SpiceDB's schemas, validation files and relationships.
//
// The parser is SpiceDB's own. Its compiler is not used: that would link two more copies of CEL.
package spicedb

import (
	"path/filepath"
	"slices"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

// maxWritten bounds a schema with its partials written out, since each can name another many times.
const maxWritten = 4 << 20

// ReadSchema reads a schema, and those that it imports.
func ReadSchema(files *peer.Files, path string) (*peer.Model, error) {
	text, err := files.Model(path)
	if err != nil {
		return nil, err
	}
	return ParseSchema(files, text)
}

// ParseSchema is ReadSchema for a text in hand.
func ParseSchema(files *peer.Files, text peer.Text) (*peer.Model, error) {
	b := builder{
		files: files, model: &peer.Model{Dialect: peer.SpiceDB},
		imported: map[string]bool{filepath.Clean(text.Start.File): true}, partials: map[string]*node{},
	}
	if err := b.add(text); err != nil {
		return nil, err
	}
	for _, def := range b.definitions {
		t := &peer.Type{Name: def.values[dslshape.NodeDefinitionPredicateName], At: def.at()}
		if err := b.fill(t, def, nil); err != nil {
			return nil, err
		}
		b.model.Types = append(b.model.Types, t)
	}
	return b.model, b.model.Check()
}

type builder struct {
	files       *peer.Files
	model       *peer.Model
	imported    map[string]bool
	partials    map[string]*node
	definitions []*node
	written     int
}

func (b *builder) add(text peer.Text) error {
	if err := b.files.Count(text); err != nil {
		return err
	}
	root, err := parse(text)
	if err != nil {
		return err
	}
	for _, n := range root.children[dslshape.NodePredicateChild] {
		switch n.kind {
		case dslshape.NodeTypeDefinition:
			b.definitions = append(b.definitions, n)
		case dslshape.NodeTypeCaveatDefinition:
			b.model.Conditions = append(b.model.Conditions, caveat(n))
		case dslshape.NodeTypePartial:
			name := n.values[dslshape.NodePartialPredicateName]
			if b.partials[name] != nil {
				return n.at().Problem("partial %.140q is defined twice", name)
			}
			b.partials[name] = n
		case dslshape.NodeTypeImport:
			if err := b.addImport(n); err != nil {
				return err
			}
		case dslshape.NodeTypeUseFlag, dslshape.NodeTypeComment:
		default:
			return unknown(n)
		}
	}
	return nil
}

// unknown refuses what a later version of the parser may have learnt to read.
func unknown(n *node) error { return n.at().Problem("%v cannot be converted", n.kind) }

func (b *builder) addImport(n *node) error {
	name := n.values[dslshape.NodeImportPredicatePath]
	if !filepath.IsLocal(name) {
		return n.at().Problem("an import names a file in this folder or below it, not %.140q", name)
	}
	path := peer.Beside(n.at().File, name)
	if b.imported[path] {
		return nil
	}
	b.imported[path] = true
	text, err := b.files.Model(path)
	if err != nil {
		return err
	}
	return b.add(text)
}

// fill adds the relations and permissions of a definition or a partial, which stands within the given partials.
func (b *builder) fill(t *peer.Type, body *node, within []*node) (err error) {
	for _, n := range body.children[dslshape.NodePredicateChild] {
		b.written += 1 + len(n.quote())
		if b.written > maxWritten {
			return t.At.Problem("the definitions are larger than %d MiB with their partials written out, which is the limit", maxWritten>>20)
		}
		switch n.kind {
		case dslshape.NodeTypeRelation, dslshape.NodeTypePermission:
			err = addRelation(t, n)
		case dslshape.NodeTypePartialReference:
			name := n.values[dslshape.NodePartialReferencePredicateName]
			switch partial := b.partials[name]; {
			case partial == nil:
				err = n.at().Problem("the schema has no partial %.140q", name)
			case slices.Contains(within, partial) || len(within) == peer.MaxNesting:
				err = n.at().Problem("partial %.140q includes itself, or partials nest more than %d deep", name, peer.MaxNesting)
			default:
				err = b.fill(t, partial, append(within, partial))
			}
		case dslshape.NodeTypeComment:
		default:
			err = unknown(n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func addRelation(t *peer.Type, n *node) (err error) {
	r := &peer.Relation{Type: t.Name, Name: n.values[dslshape.NodePredicateName], Source: n.quote(), At: n.at()}
	t.Relations = append(t.Relations, r)
	if n.kind == dslshape.NodeTypePermission {
		r.Rule, err = rule(n.child(dslshape.NodePermissionPredicateComputeExpression))
		return err
	}
	r.Rule = &peer.Expr{Op: peer.Direct}
	for _, allowed := range n.child(dslshape.NodeRelationPredicateAllowedTypes).children[dslshape.NodeTypeReferencePredicateType] {
		f := peer.Form{
			Type:     allowed.values[dslshape.NodeSpecificReferencePredicateType],
			Relation: subjectRelation(allowed.values[dslshape.NodeSpecificReferencePredicateRelation]),
			Wildcard: allowed.values[dslshape.NodeSpecificReferencePredicateWildcard] != "",
			Expires:  len(allowed.children[dslshape.NodeSpecificReferencePredicateTrait]) > 0,
		}
		for _, with := range allowed.children[dslshape.NodeSpecificReferencePredicateCaveat] {
			f.Condition = with.values[dslshape.NodeCaveatPredicateCaveat]
		}
		r.Admits = append(r.Admits, f)
	}
	return nil
}

// subjectRelation reads "..." as SpiceDB does: the subject itself.
func subjectRelation(written string) string {
	if written == "..." {
		return ""
	}
	return written
}

var operators = map[dslshape.NodeType]peer.Op{
	dslshape.NodeTypeUnionExpression: peer.Union, dslshape.NodeTypeIntersectExpression: peer.Intersection,
	dslshape.NodeTypeExclusionExpression: peer.Exclusion,
}

func rule(n *node) (*peer.Expr, error) {
	switch n.kind {
	case dslshape.NodeTypeNilExpression:
		return &peer.Expr{Op: peer.Nobody}, nil
	case dslshape.NodeTypeSelfExpression:
		return &peer.Expr{Op: peer.Self}, nil
	case dslshape.NodeTypeIdentifier:
		return &peer.Expr{Op: peer.Computed, Name: n.values[dslshape.NodeIdentiferPredicateValue]}, nil
	case dslshape.NodeTypeArrowExpression:
		return arrow(n)
	}
	op, known := operators[n.kind]
	if !known {
		return nil, unknown(n)
	}
	// The parser nests a run of one operator to the left, as deep as the run is long.
	var operands []*node
	for kind := n.kind; n.kind == kind; n = n.child(dslshape.NodeExpressionPredicateLeftExpr) {
		operands = append(operands, n.child(dslshape.NodeExpressionPredicateRightExpr))
	}
	e := &peer.Expr{Op: op}
	for _, operand := range slices.Backward(append(operands, n)) {
		part, err := rule(operand)
		if err != nil {
			return nil, err
		}
		e.Parts = append(e.Parts, part)
	}
	return e, nil
}

func arrow(n *node) (*peer.Expr, error) {
	left, right := n.child(dslshape.NodeExpressionPredicateLeftExpr), n.child(dslshape.NodeExpressionPredicateRightExpr)
	if left.kind != dslshape.NodeTypeIdentifier {
		return nil, n.at().Problem("SpiceDB does not allow one arrow after another")
	}
	e := &peer.Expr{Over: left.values[dslshape.NodeIdentiferPredicateValue], Name: right.values[dslshape.NodeIdentiferPredicateValue]}
	switch n.values[dslshape.NodeArrowExpressionFunctionName] {
	case "", "any":
		e.Op = peer.Arrow
	case "all":
		e.Op = peer.All
	default:
		return nil, unknown(n)
	}
	return e, nil
}
