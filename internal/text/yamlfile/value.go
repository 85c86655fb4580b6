package yamlfile

import (
	"encoding/json"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v4"
)

var jsonNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)

// Value converts a node to what encoding/json would make of the same data. A plain
// scalar is a number or a boolean only if it is spelt as in JSON, so 007 and no stay text.
func Value(path string, node *yaml.Node) (any, error) {
	d := &Decoder{Path: path}
	value := d.value(node)
	return value, d.problems.Err()
}

func (d *Decoder) value(node *yaml.Node) any {
	node = Resolve(node)
	switch {
	case node.Kind == yaml.MappingNode:
		object := map[string]any{}
		for _, e := range d.entries(node, "the data") {
			object[e.key.Value] = d.value(e.value)
		}
		return object
	case node.Kind == yaml.SequenceNode:
		list := make([]any, len(node.Content))
		for i, item := range node.Content {
			list[i] = d.value(item)
		}
		return list
	case node.Tag == "!!null" || node.Kind == 0:
		return nil
	case node.Tag == "!!bool":
		return strings.EqualFold(node.Value, "true")
	case node.Tag != "!!str" && jsonNumber.MatchString(node.Value):
		return json.Number(node.Value)
	case (node.Tag == "!!int" || node.Tag == "!!float") && strings.Trim(node.Value, "0123456789") != "":
		// Rego orders every number below every text, so a limit that became text would stop limiting.
		d.fail(node, "%.80q could be a number or text: write the number as in JSON, or quote it", node.Value)
	}
	return node.Value
}
