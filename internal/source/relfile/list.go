package relfile

import (
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

func (r *reader) readList(text []byte) {
	root, err := yamlfile.Parse(r.path, text)
	if err != nil || root == nil {
		r.problems.Add("", err)
		return
	}
	if root.Kind != yaml.SequenceNode {
		r.fail(root.Line, `the file must be a list of {from, label, to}, or of strings such as "user:ana works-for firm:acme"`)
		return
	}
	for _, item := range root.Content {
		if edge, err := FromNode(r.path, item); err != nil {
			r.problems.Add("", err)
		} else {
			r.emit(item.Line, edge)
		}
		if r.full() {
			return
		}
	}
}

// FromNode reads one relationship, written as a string or as {from, label, to}.
func FromNode(path string, node *yaml.Node) (store.Edge, error) {
	if node = yamlfile.Resolve(node); node.Kind == yaml.ScalarNode {
		words := strings.Fields(node.Value)
		if len(words) != 3 {
			return store.Edge{}, yamlfile.At(path, node, "%.140q is not three words, FROM LABEL TO; if an id holds spaces, write {from, label, to}", node.Value)
		}
		return store.Edge{From: words[0], Label: words[1], To: words[2]}, nil
	}
	var edge struct {
		From  string `yaml:"from"`
		Label string `yaml:"label"`
		To    string `yaml:"to"`
	}
	if err := (&yamlfile.Decoder{Path: path, Root: "a relationship"}).Decode(node, &edge); err != nil {
		return store.Edge{}, err
	}
	if edge.From == "" || edge.Label == "" || edge.To == "" {
		return store.Edge{}, yamlfile.At(path, node, "a relationship needs all of from, label and to")
	}
	return store.Edge(edge), nil
}
