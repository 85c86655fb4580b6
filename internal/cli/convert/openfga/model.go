// Package openfga reads OpenFGA's models, module lists, store files and tuples.
//
// The grammar is OpenFGA's own. Its transformer is not used: that would link the whole
// of OpenFGA's API, and it forgets where each definition stood.
package openfga

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/antlr4-go/antlr/v4"
	grammar "github.com/openfga/language/pkg/go/gen"
	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

// ReadModel reads a model in OpenFGA's language or in JSON, or a list of modules.
func ReadModel(files *peer.Files, path string) (*peer.Model, error) {
	if peer.HasExtension(path, ".mod") {
		return readModules(files, path)
	}
	text, err := files.Model(path)
	if err != nil {
		return nil, err
	}
	return ParseModel(files, text)
}

// ParseModel is ReadModel for a text in hand.
func ParseModel(files *peer.Files, text peer.Text) (*peer.Model, error) {
	if err := files.Count(text); err != nil {
		return nil, err
	}
	if strings.HasPrefix(strings.TrimSpace(text.Content), "{") {
		return parseJSON(text)
	}
	var b builder
	if err := b.add(text); err != nil {
		return nil, err
	}
	return b.finish()
}

func readModules(files *peer.Files, path string) (*peer.Model, error) {
	root, err := files.YAML(path)
	if err != nil {
		return nil, err
	}
	var list struct {
		Schema   string      `yaml:"schema"`
		Contents []yaml.Node `yaml:"contents"`
	}
	if err := (&yamlfile.Decoder{Path: path}).Decode(root, &list); err != nil {
		return nil, err
	}
	if list.Schema != "1.2" || len(list.Contents) == 0 {
		return nil, yamlfile.At(path, root, "a list of modules needs schema: '1.2', and files under contents")
	}
	var b builder
	for _, entry := range list.Contents {
		name := strings.ReplaceAll(entry.Value, `\`, "/")
		if !filepath.IsLocal(name) || !peer.HasExtension(name, ".fga", ".openfga") {
			return nil, yamlfile.At(path, &entry, "a module is a .fga or .openfga file in this folder or below it, not %.140q", name)
		}
		text, err := files.Model(peer.Beside(path, name))
		if err == nil {
			err = files.Count(text)
		}
		if err == nil {
			err = b.add(text)
		}
		if err != nil {
			return nil, err
		}
	}
	return b.finish()
}

// A builder gathers a model from one text, or from several modules.
type builder struct {
	model      peer.Model
	extensions []*peer.Type
}

func checkVersion(at peer.Place, version string) error {
	if version != "1.1" && version != "1.2" {
		return at.Problem("schema %.20q cannot be converted: only 1.1 and 1.2 can", version)
	}
	return nil
}

func (b *builder) add(text peer.Text) error {
	s := &source{text: text}
	tree, err := s.parse()
	if err != nil {
		return err
	}
	if header := tree.ModelHeader(); header != nil {
		if err := checkVersion(s.at(header.GetSchemaVersion()), header.GetSchemaVersion().GetText()); err != nil {
			return err
		}
	}
	for _, def := range tree.TypeDefs().AllTypeDef() {
		t := &peer.Type{Name: def.GetTypeName().GetText(), At: s.at(def.GetTypeName().GetStart())}
		for _, declaration := range def.AllRelationDeclaration() {
			first := declaration.DEFINE().GetSymbol()
			r := &peer.Relation{Type: t.Name, Name: declaration.RelationName().GetText(), Source: s.quote(first, declaration.GetStop()), At: s.at(first)}
			r.Rule = rule(r, declaration.RelationDef())
			t.Relations = append(t.Relations, r)
		}
		if def.EXTEND() != nil {
			b.extensions = append(b.extensions, t)
		} else {
			b.model.Types = append(b.model.Types, t)
		}
	}
	for _, def := range tree.Conditions().AllCondition() {
		c := &peer.Condition{
			Name: def.ConditionName().GetText(), At: s.at(def.ConditionName().GetStart()),
			CEL: s.between(def.LBRACE().GetSymbol(), def.RBRACE().GetSymbol()),
		}
		for _, p := range def.AllConditionParameter() {
			c.Params = append(c.Params, peer.Param{Name: p.ParameterName().GetText(), Type: p.ParameterType().GetText()})
		}
		b.model.Conditions = append(b.model.Conditions, c)
	}
	return nil
}

func (b *builder) finish() (*peer.Model, error) {
	for _, extension := range b.extensions {
		i := slices.IndexFunc(b.model.Types, func(t *peer.Type) bool { return t.Name == extension.Name })
		if i < 0 {
			return nil, extension.At.Problem("type %.140q is extended here, but not defined; convert the fga.mod that lists all the modules", extension.Name)
		}
		b.model.Types[i].Relations = append(b.model.Types[i].Relations, extension.Relations...)
	}
	b.model.Dialect = peer.OpenFGA
	return &b.model, b.model.Check()
}

// rule converts a part of r's definition, and notes in r the forms that it admits.
func rule(r *peer.Relation, node antlr.Tree) *peer.Expr {
	switch node := node.(type) {
	case *grammar.RelationDefDirectAssignmentContext:
		for _, restriction := range node.AllRelationDefTypeRestriction() {
			r.Admits = append(r.Admits, form(restriction))
		}
		return &peer.Expr{Op: peer.Direct}
	case *grammar.RelationDefRewriteContext:
		name := node.GetRewriteComputedusersetName().GetText()
		if over := node.GetRewriteTuplesetName(); over != nil {
			return &peer.Expr{Op: peer.Arrow, Name: name, Over: over.GetText()}
		}
		return &peer.Expr{Op: peer.Computed, Name: name}
	}
	// Any other rule of the grammar is one operand, and perhaps more after a single kind of operator.
	e := &peer.Expr{}
	for _, child := range operands(node) {
		rest, isRest := child.(*grammar.RelationDefPartialsContext)
		switch {
		case !isRest:
			e.Parts = append(e.Parts, rule(r, child))
			continue
		case rest.BUT_NOT() != nil:
			e.Op = peer.Exclusion
		case rest.AND(0) != nil:
			e.Op = peer.Intersection
		default:
			e.Op = peer.Union
		}
		for _, operand := range operands(rest) {
			e.Parts = append(e.Parts, rule(r, operand))
		}
	}
	if len(e.Parts) == 1 {
		return e.Parts[0]
	}
	return e
}

func operands(node antlr.Tree) []antlr.Tree {
	return slices.DeleteFunc(slices.Clone(node.GetChildren()), func(child antlr.Tree) bool {
		_, isToken := child.(antlr.TerminalNode)
		return isToken
	})
}

func form(restriction grammar.IRelationDefTypeRestrictionContext) peer.Form {
	base := restriction.RelationDefTypeRestrictionBase()
	f := peer.Form{Type: base.GetRelationDefTypeRestrictionType().GetText(), Wildcard: base.GetRelationDefTypeRestrictionWildcard() != nil}
	if relation := base.GetRelationDefTypeRestrictionRelation(); relation != nil {
		f.Relation = relation.GetText()
	}
	if name := restriction.ConditionName(); name != nil {
		f.Condition = name.GetText()
	} else if inline := restriction.DOLLAR_EXPRESSION(); inline != nil {
		f.Condition = inline.GetText()
	}
	return f
}
