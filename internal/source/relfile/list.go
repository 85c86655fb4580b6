package relfile

import (
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/instant"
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

// FromNode reads one relationship, written as a string or as {from, label, to} with any terms.
func FromNode(path string, node *yaml.Node) (row Row, err error) {
	node = yamlfile.Resolve(node)
	if node.Kind == yaml.ScalarNode {
		words := strings.Fields(node.Value)
		if len(words) != 3 {
			return row, yamlfile.At(path, node, "%.140q is not three words, FROM LABEL TO; if an id holds spaces, or it has terms, write {from, label, to}", node.Value)
		}
		row.Relationship = store.Relationship{From: words[0], Label: words[1], To: words[2]}
		return row, nil
	}
	var item struct {
		From      string    `yaml:"from"`
		Label     string    `yaml:"label"`
		To        string    `yaml:"to"`
		Expires   yaml.Node `yaml:"expires"`
		Condition yaml.Node `yaml:"condition"`
		Params    yaml.Node `yaml:"params"`
	}
	if err := (&yamlfile.Decoder{Path: path, Root: "a relationship"}).Decode(node, &item); err != nil {
		return row, err
	}
	if item.From == "" || item.Label == "" || item.To == "" {
		return row, yamlfile.At(path, node, "a relationship needs all of from, label and to")
	}
	row.Relationship = store.Relationship{From: item.From, Label: item.Label, To: item.To}
	err = row.readTerms(path, &item.Expires, &item.Condition, &item.Params)
	return row, err
}

func (row *Row) readTerms(path string, expires, condition, params *yaml.Node) (err error) {
	const null = "!!null"
	row.NullExpires, row.NullCondition, row.NullParams = expires.Tag == null, condition.Tag == null, params.Tag == null
	for _, node := range []*yaml.Node{expires, condition} {
		if node.Kind != 0 && node.Kind != yaml.ScalarNode {
			return yamlfile.At(path, node, "expires and condition each take one value, not a list or a mapping")
		}
	}
	if !row.NullCondition {
		row.Condition = condition.Value
	}
	if !row.NullExpires {
		if row.Expires, err = instant.Expiry(expires.Value); err != nil {
			return yamlfile.At(path, expires, "%v", err)
		}
	}
	value, err := yamlfile.Value(path, params)
	if err != nil {
		return err
	}
	if row.Params, err = encodeParams(value); err != nil {
		return yamlfile.At(path, params, "%v", err)
	}
	return nil
}
