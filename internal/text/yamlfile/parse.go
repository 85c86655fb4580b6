// Package yamlfile reads YAML, and so JSON, into structs and remembers where each value stood.
//
// It is stricter than the YAML library's own decoder and more literal: an unknown or
// repeated key is an error, and a scalar is text unless the field is not, so 007, no
// and 1e3 stay as they were written. One value may stand for a list of one.
package yamlfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf16"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxDepth is several times the depth of any file that we define.
	maxDepth = 64
	// maxAliased is how many values aliases may add, which stops a few lines from expanding without end.
	maxAliased = 100_000
)

// Extensions are those of the files that this package reads.
var Extensions = []string{".yaml", ".yml", ".json"}

// Parse reads one document. An empty one gives nil.
func Parse(path string, text []byte) (*yaml.Node, error) {
	decoder := yaml.NewDecoder(bytes.NewReader(jsonAsYAML(text)))
	var root *yaml.Node
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, syntaxProblem(path, text, err)
		}
		content := document.Content[0]
		if isEmpty(content) {
			continue
		}
		if root != nil {
			return nil, At(path, content, "a second YAML document starts here; a file holds one")
		}
		root = content
	}
	if root == nil {
		return nil, nil
	}
	size := measurer{path: path}
	if err := size.measure(root, 0, false); err != nil {
		return nil, err
	}
	return root, nil
}

// At reports a problem at a node.
func At(path string, node *yaml.Node, format string, args ...any) problem.Problem {
	return problem.Problem{File: path, Line: node.Line, Column: node.Column, Message: fmt.Sprintf(format, args...)}
}

// Resolve follows an alias.
func Resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isEmpty(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.Tag == "!!null" && node.Value == ""
}

// hints are for the mistakes that policies invite, by a part of the library's message.
var hints = map[string]string{
	"alphabetic or numeric":  `; a value that starts with * or & needs quotes, as in "*"`,
	"cannot start any token": "; indent with spaces, not tabs, and quote a value that starts with @ or `",
	"expected key":           "; check the indentation of this line, and of those above it",
	"expected ',' or":        `; inside { } or [ ], a value that holds any of {}[], needs quotes, as in "doc:{id}"`,
}

func syntaxProblem(path string, text []byte, err error) problem.Problem {
	p := problem.Problem{File: path, Message: err.Error()}
	if fault, ok := errors.AsType[*yaml.LoadError](err); ok {
		p.Line, p.Column, p.Message = fault.Mark.Line, fault.Mark.Column, fault.Message
	}
	// The library gives no line for a control character.
	if at := bytes.IndexFunc(text, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }); p.Line == 0 && at >= 0 {
		p.Line, p.Column = 1+bytes.Count(text[:at], []byte("\n")), 0
	}
	for part, hint := range hints {
		if strings.Contains(p.Message, part) {
			p.Message += hint
			break
		}
	}
	if before, _, found := bytes.Cut(text, []byte("\u00a0")); found {
		p.Message += fmt.Sprintf("; line %d holds a no-break space, which is no space to YAML", 1+bytes.Count(before, []byte("\n")))
	}
	p.Message = "not valid YAML: " + p.Message
	return p
}

var jsonEscape = regexp.MustCompile(`(?i)\\ud[89ab]..\\ud[c-f]..|\\.|[\x7f-\x9f\x{2028}\x{2029}]`)

// jsonAsYAML respells the parts of JSON that the YAML library refuses or misreads: tabs for
// indentation, escaped slashes, surrogate pairs, and what YAML takes for a line break.
func jsonAsYAML(text []byte) []byte {
	if !json.Valid(text) {
		return text
	}
	return jsonEscape.ReplaceAllFunc(bytes.ReplaceAll(text, []byte("\t"), []byte(" ")), func(escape []byte) []byte {
		if escape[0] != '\\' {
			return fmt.Appendf(nil, `\u%04X`, bytes.Runes(escape)[0])
		}
		if len(escape) > 2 {
			high, _ := strconv.ParseInt(string(escape[2:6]), 16, 32)
			low, _ := strconv.ParseInt(string(escape[8:]), 16, 32)
			return fmt.Appendf(nil, `\U%08X`, utf16.DecodeRune(rune(high), rune(low)))
		}
		if escape[1] == '/' {
			return escape[1:]
		}
		return escape
	})
}

type measurer struct {
	path    string
	aliased int
}

func (m *measurer) measure(node *yaml.Node, depth int, inAlias bool) error {
	if depth > maxDepth {
		return At(m.path, node, "values nest more than %d deep", maxDepth)
	}
	inAlias = inAlias || node.Kind == yaml.AliasNode
	if inAlias {
		// A long scalar counts for more, as each use of it is work too.
		m.aliased += 1 + len(Resolve(node).Value)/256
		if m.aliased > maxAliased {
			return At(m.path, node, "aliases expand to more than %d values", maxAliased)
		}
	}
	for _, child := range Resolve(node).Content {
		if err := m.measure(child, depth+1, inAlias); err != nil {
			return err
		}
	}
	return nil
}
