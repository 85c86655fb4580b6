package yamlfile

import (
	"reflect"
	"strings"

	"go.yaml.in/yaml/v4"
)

// A Nullable is a scalar for which null differs from the text "null".
type Nullable struct {
	Text string
	Null bool
}

func (d *Decoder) decodeNullable(node *yaml.Node, field string, target *Nullable) {
	target.Null = node.Tag == "!!null"
	if !target.Null {
		d.decode(node, field, reflect.ValueOf(&target.Text).Elem())
	}
}

// A Literal is a scalar that keeps its JSON type. As in [Value], it is a number only if it is spelt as in JSON.
type Literal struct {
	Text string
	// Bare says that it is a number, true, false or null, and so has no quotes in JSON.
	Bare bool
}

func (d *Decoder) decodeLiteral(node *yaml.Node, field string, target *Literal) {
	d.decode(node, field, reflect.ValueOf(&target.Text).Elem())
	switch {
	case node.Tag == "!!null":
		*target = Literal{Text: "null", Bare: true}
	case node.Tag == "!!bool":
		*target = Literal{Text: strings.ToLower(node.Value), Bare: true}
	case node.Tag != "!!str":
		target.Bare = jsonNumber.MatchString(node.Value)
	}
}

// Words are a list of text, for which a lone word differs from a list of that word.
type Words struct {
	List []string
	Lone bool
}

func (d *Decoder) decodeWords(node *yaml.Node, field string, target *Words) {
	d.decode(node, field, reflect.ValueOf(&target.List).Elem())
	target.Lone = node.Kind == yaml.ScalarNode
}

// Are reports whether the words are one word that stands alone, with no brackets.
func (w *Words) Are(word string) bool { return w.Lone && len(w.List) == 1 && w.List[0] == word }
