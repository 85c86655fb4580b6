package spicedb

import (
	"slices"
	"strings"

	"github.com/authzed/spicedb/pkg/schemadsl/dslshape"
	"github.com/authzed/spicedb/pkg/schemadsl/input"
	"github.com/authzed/spicedb/pkg/schemadsl/lexer"
	"github.com/authzed/spicedb/pkg/schemadsl/parser"

	"github.com/rppm/rppm/internal/cli/convert/peer"
)

// A node is a part of the tree that SpiceDB's parser builds.
type node struct {
	kind       dslshape.NodeType
	file       *source
	start, end int // its first and last byte
	values     map[string]string
	children   map[string][]*node
}

func (n *node) Connect(predicate string, other parser.AstNode) {
	if n.children == nil {
		n.children = map[string][]*node{}
	}
	n.children[predicate] = append(n.children[predicate], other.(*node))
}

func (n *node) MustDecorate(property, value string) parser.AstNode {
	if property == dslshape.NodePredicateSource {
		return n
	}
	if n.values == nil {
		n.values = map[string]string{}
	}
	n.values[property] = value
	return n
}

func (n *node) MustDecorateWithInt(property string, value int) parser.AstNode {
	switch property {
	case dslshape.NodePredicateStartRune:
		n.start = value
	case dslshape.NodePredicateEndRune:
		n.end = value
	}
	return n
}

// child returns the one child under a predicate that the parser always fills in, unless it reports an error.
func (n *node) child(predicate string) *node { return n.children[predicate][0] }

func (n *node) at() peer.Place { return n.file.at(n.start) }

// quote returns the node as it was written, with the comments above it.
func (n *node) quote() string {
	var lines []string
	for _, child := range n.children[dslshape.NodePredicateChild] {
		if child.kind == dslshape.NodeTypeComment {
			lines = append(lines, commentLines(child.values[dslshape.NodeCommentPredicateValue])...)
		}
	}
	return strings.Join(append(lines, n.file.text.Content[n.start:n.end+1]), "\n")
}

// commentLines returns a comment's text without its marks, and without the stars that start the lines of a block.
func commentLines(comment string) []string {
	comment = strings.TrimSpace(comment)
	if strings.HasPrefix(comment, "//") {
		return []string{strings.TrimLeft(comment, "/")}
	}
	text := strings.Trim(strings.TrimSuffix(strings.TrimPrefix(comment, "/*"), "*/"), "* \t\n")
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimPrefix(strings.TrimSpace(line), "*")
	}
	return lines
}

type source struct {
	text   peer.Text
	breaks []int // the offset of each line's end
}

func (s *source) at(offset int) peer.Place {
	line, _ := slices.BinarySearch(s.breaks, offset)
	return s.text.At(line)
}

func parse(text peer.Text) (*node, error) {
	s := &source{text: text}
	for i := range len(text.Content) {
		if text.Content[i] == '\n' {
			s.breaks = append(s.breaks, i)
		}
	}
	if err := s.checkTokens(); err != nil {
		return nil, err
	}
	// Errors are caught as they are made, because the parser does not attach all of them to the tree.
	var firstError *node
	root := parser.Parse(func(_ input.Source, kind dslshape.NodeType) parser.AstNode {
		made := &node{kind: kind, file: s}
		if kind == dslshape.NodeTypeError && firstError == nil {
			firstError = made
		}
		return made
	}, "", text.Content)
	if firstError != nil {
		message := strings.ReplaceAll(firstError.values[dslshape.NodePredicateErrorMessage], "TokenType", "")
		return nil, firstError.at().Problem("not SpiceDB's language: %.300s", message)
	}
	return root.(*node), nil
}

// tokens yields each token up to the end, or up to and with the first error.
func tokens(text string) func(yield func(lexer.Lexeme) bool) {
	return func(yield func(lexer.Lexeme) bool) {
		l := lexer.NewFlaggableLexer(lexer.Lex("", text))
		defer l.Close()
		for {
			token := l.NextToken()
			if token.Kind == lexer.TokenTypeEOF || !yield(token) || token.Kind == lexer.TokenTypeError {
				return
			}
		}
	}
}

func (s *source) checkTokens() error {
	parentheses, angles := 0, 0
	for token := range tokens(s.text.Content) {
		switch token.Kind {
		case lexer.TokenTypeError:
			return s.at(int(token.Position)).Problem("not SpiceDB's language: %.300s", token.Error)
		case lexer.TokenTypeLeftParen:
			parentheses++
		case lexer.TokenTypeRightParen:
			parentheses = max(0, parentheses-1)
		case lexer.TokenTypeLessThan:
			angles++
		case lexer.TokenTypeGreaterThan:
			angles = max(0, angles-1)
		case lexer.TokenTypeConditionalAnd, lexer.TokenTypeConditionalOr, lexer.TokenTypeQuestionMark, lexer.TokenTypeRightBrace:
			angles = 0 // they were comparisons in CEL, and no list<list<...>>
		}
		if max(parentheses, angles) > peer.MaxNesting {
			return s.at(int(token.Position)).Problem("brackets nest more than %d deep", peer.MaxNesting)
		}
	}
	return nil
}
