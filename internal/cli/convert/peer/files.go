package peer

import (
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/text/problem"
	"github.com/rppm/rppm/internal/text/textfile"
	"github.com/rppm/rppm/internal/text/yamlfile"
)

const (
	// MaxNesting is far more parentheses than anyone can read. The peers' parsers recurse on them with no limit.
	MaxNesting = 24
	// maxModelBytes is for a model with all its modules: four times what an OpenFGA server takes by default.
	maxModelBytes = 1 << 20
	// maxYAMLBytes is some hundred thousand tuples; YAML takes many times its size in memory.
	maxYAMLBytes = 64 << 20
	// maxTableBytes is some million tuples, one to a line.
	maxTableBytes = 256 << 20
)

// Files reads the files of one conversion, and gathers its warnings.
type Files struct {
	Warnings   problem.List
	modelBytes int
}

// A Text is a whole file, or a value in a YAML file.
type Text struct {
	Content string
	Start   Place
	// oneLine is set if the lines of Content are not those of the file, so that all are reported at Start.
	oneLine bool
}

// At returns the place of a line of the text, counted from 0.
func (t Text) At(line int) Place {
	if t.oneLine {
		return t.Start
	}
	return Place{t.Start.File, t.Start.Line + line}
}

// Embedded returns the text of a YAML value.
func Embedded(path string, node *yaml.Node) (Text, error) {
	switch {
	case node.Kind != yaml.ScalarNode && node.Kind != 0:
		return Text{}, yamlfile.At(path, node, "expected text here, such as a block that starts with |")
	case node.Tag == "!!null":
		return Text{Start: Place{path, node.Line}}, nil
	case node.Style&yaml.LiteralStyle != 0:
		return Text{Content: node.Value, Start: Place{path, node.Line + 1}}, nil
	}
	return Text{Content: node.Value, Start: Place{path, node.Line}, oneLine: true}, nil
}

// Model reads a file that holds a model, or a part of one.
func (f *Files) Model(path string) (Text, error) { return f.read(path, maxModelBytes) }

// Table reads a file with one tuple to a line.
func (f *Files) Table(path string) (Text, error) { return f.read(path, maxTableBytes) }

func (f *Files) read(path string, limit int64) (Text, error) {
	content, err := textfile.Read(path, limit, &f.Warnings)
	return Text{Content: string(content), Start: Place{path, 1}}, err
}

// YAML reads a YAML or JSON file that is not empty.
func (f *Files) YAML(path string) (*yaml.Node, error) {
	content, err := textfile.Read(path, maxYAMLBytes, &f.Warnings)
	if err != nil {
		return nil, err
	}
	root, err := yamlfile.Parse(path, content)
	if root == nil && err == nil {
		err = Place{File: path}.Problem("the file is empty")
	}
	return root, err
}

// Count charges a text to the limit on a model's size. A reader calls it before it parses.
func (f *Files) Count(text Text) error {
	f.modelBytes += len(text.Content)
	if f.modelBytes > maxModelBytes {
		return text.Start.Problem("the model is larger than %d MiB, which is the limit", maxModelBytes>>20)
	}
	return nil
}

// Warn notes something that does not stop the conversion.
func (f *Files) Warn(at Place, format string, args ...any) {
	f.Warnings = append(f.Warnings, at.Problem(format, args...))
}

// Beside resolves a name that the file at path refers to.
func Beside(path, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(path), filepath.FromSlash(name))
}

// HasExtension ignores case.
func HasExtension(path string, extensions ...string) bool {
	return slices.Contains(extensions, strings.ToLower(filepath.Ext(path)))
}

// Field returns the value under one of the keys of a mapping, or nil if it is absent or null.
func Field(node *yaml.Node, keys ...string) *yaml.Node {
	for key, value := range Entries(node) {
		if slices.Contains(keys, key.Value) && value.Tag != "!!null" {
			return value
		}
	}
	return nil
}

// Entries yields the keys and values of a mapping in order, and nothing for another node.
func Entries(node *yaml.Node) func(yield func(key, value *yaml.Node) bool) {
	return func(yield func(key, value *yaml.Node) bool) {
		if node == nil || yamlfile.Resolve(node).Kind != yaml.MappingNode {
			return
		}
		for pair := range slices.Chunk(yamlfile.Resolve(node).Content, 2) {
			if !yield(yamlfile.Resolve(pair[0]), yamlfile.Resolve(pair[1])) {
				return
			}
		}
	}
}

// WithoutNulls returns a mapping without its keys that are null, which the peers read as absent.
func WithoutNulls(node *yaml.Node) *yaml.Node {
	kept := *yamlfile.Resolve(node)
	if kept.Kind == yaml.MappingNode {
		kept.Content = nil
	}
	for key, value := range Entries(node) {
		if value.Tag != "!!null" {
			kept.Content = append(kept.Content, key, value)
		}
	}
	return &kept
}
