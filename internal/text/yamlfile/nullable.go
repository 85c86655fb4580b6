package yamlfile

import (
	"reflect"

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
