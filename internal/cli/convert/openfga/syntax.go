package openfga

import (
	"cmp"
	"strings"

	"github.com/antlr4-go/antlr/v4"
	grammar "github.com/openfga/language/pkg/go/gen"

	"github.com/rppm/rppm/internal/cli/convert/peer"
	"github.com/rppm/rppm/internal/text/problem"
)

// maxConditionBytes is twice what the engine takes, as the indentation still counts here.
const maxConditionBytes = 16 << 10

// A source is a model's text on its way through OpenFGA's parser.
type source struct {
	antlr.DefaultErrorListener
	text    peer.Text
	written []string // the lines as they stand
	bare    []string // and without comments
	lineOf  []int    // for each line that the parser sees, its index in those
}

// stripComments follows OpenFGA's rule. It also drops empty lines, as the lexer's time grows
// steeply with the length of a run of them.
func (s *source) stripComments() string {
	s.written = strings.Split(s.text.Content, "\n")
	var kept []string
	asSpaces := strings.NewReplacer("\f", " ", "\r", " ") // which the lexer would take for line ends
	for i, line := range s.written {
		line, _, _ = strings.Cut(line, " #")
		line = strings.TrimRight(line, " \r")
		if isComment(line) {
			line = ""
		}
		s.bare = append(s.bare, line)
		if strings.TrimSpace(line) != "" {
			kept, s.lineOf = append(kept, asSpaces.Replace(line)), append(s.lineOf, i)
		}
	}
	return strings.Join(kept, "\n")
}

func isComment(line string) bool { return strings.HasPrefix(strings.TrimSpace(line), "#") }

// parse stops at the first error: what ANTLR makes of the rest is a guess.
func (s *source) parse() (tree grammar.IMainContext, err error) {
	stripped := s.stripComments()
	if stripped == "" {
		return nil, s.text.Start.Problem("the model is empty")
	}
	defer func() {
		switch stop := recover().(type) {
		case nil:
		case problem.Problem:
			err = stop
		default:
			panic(stop)
		}
	}()
	lexer := grammar.NewOpenFGALexer(antlr.NewInputStream(stripped))
	lexer.RemoveErrorListeners()
	lexer.AddErrorListener(s)
	tokens := antlr.NewCommonTokenStream(lexer, antlr.TokenDefaultChannel)
	tokens.Fill()
	if err := s.checkSizes(tokens.GetAllTokens()); err != nil {
		return nil, err
	}
	parser := grammar.NewOpenFGAParser(tokens)
	parser.RemoveErrorListeners()
	parser.AddErrorListener(s)
	return parser.Main(), nil
}

// checkSizes refuses what would take the parser long.
func (s *source) checkSizes(tokens []antlr.Token) error {
	var brace antlr.Token // that opened the condition which is being read
	depth := 0
	for _, token := range tokens {
		if brace != nil && token.GetStart()-brace.GetStart() > maxConditionBytes {
			return s.at(brace).Problem("the condition does not end within %d KiB", maxConditionBytes>>10)
		}
		switch token.GetTokenType() {
		case grammar.OpenFGALexerLBRACE:
			brace = cmp.Or(brace, token)
		case grammar.OpenFGALexerRBRACE:
			brace = nil
		case grammar.OpenFGALexerLPAREN:
			depth++
			if depth > peer.MaxNesting {
				return s.at(token).Problem("parentheses nest more than %d deep", peer.MaxNesting)
			}
		case grammar.OpenFGALexerRPAREN:
			depth = max(0, depth-1)
		}
	}
	return nil
}

// SyntaxError is called by ANTLR, which can only be stopped by a panic.
func (s *source) SyntaxError(_ antlr.Recognizer, symbol any, line, _ int, message string, _ antlr.RecognitionException) {
	index := s.index(line)
	if token, known := symbol.(antlr.Token); known && token.GetTokenType() == grammar.OpenFGALexerNEWLINE {
		message += " at the end of the line"
	}
	panic(s.text.At(index).Problem("not OpenFGA's language: %.300s", message))
}

func (s *source) index(parsedLine int) int { return s.lineOf[min(max(parsedLine, 1), len(s.lineOf))-1] }

func (s *source) at(token antlr.Token) peer.Place { return s.text.At(s.index(token.GetLine())) }

// quote returns the lines from one token to another, with the comment above them.
func (s *source) quote(first, last antlr.Token) string {
	from := s.index(first.GetLine())
	for from > 0 && isComment(s.written[from-1]) {
		from--
	}
	return strings.Join(s.written[from:s.index(last.GetLine())+1], "\n")
}

// between returns the text between two tokens of one character, with its empty lines.
func (s *source) between(first, last antlr.Token) string {
	lines := append([]string(nil), s.bare[s.index(first.GetLine()):s.index(last.GetLine())+1]...)
	lines[len(lines)-1] = string([]rune(lines[len(lines)-1])[:last.GetColumn()])
	lines[0] = string([]rune(lines[0])[first.GetColumn()+1:])
	return strings.Join(lines, "\n")
}
