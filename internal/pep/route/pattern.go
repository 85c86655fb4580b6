package route

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/rppm/rppm/internal/pep/inbound"
)

// A pattern is one of http.ServeMux, in which text may also share a segment with a variable.
type pattern struct {
	method, host string
	parts        []part
	mixed        bool // some part has text beside its variable
}

// A part matches one segment, unless it takes the rest.
type part struct {
	literal        string // decoded; empty for {$}
	name           string // of a variable
	prefix, suffix string // decoded text beside the variable
	wild           bool
	rest           bool // it takes all the remaining segments
}

func (p *pattern) takesRest() bool { return p.parts[len(p.parts)-1].rest }

func (p part) textBytes() int { return len(p.prefix) + len(p.suffix) }

// takes reports whether a variable's part matches a segment. A variable is never empty.
func (p part) takes(segment string) bool {
	return len(segment) > p.textBytes() && strings.HasPrefix(segment, p.prefix) && strings.HasSuffix(segment, p.suffix)
}

func (p part) value(segment string) string {
	return segment[len(p.prefix) : len(segment)-len(p.suffix)]
}

var errNoPath = errors.New(`match needs a pattern with a path, such as "GET /files/{id}"`)

func parsePattern(text string) (p pattern, err error) {
	if strings.Contains(text, "//") || strings.Contains(text, "?") {
		return p, errors.New(`a pattern is [METHOD ][HOST]/path, with no scheme, "//" or query`)
	}
	if trimmed := strings.TrimRightFunc(text, unicode.IsSpace); strings.HasSuffix(trimmed, "}") && strings.Contains(trimmed, "{") {
		text = trimmed
	}
	if i := strings.IndexAny(text, " \t"); i >= 0 {
		p.method, text = text[:i], strings.TrimLeft(text[i:], " \t")
	}
	written, path, hasPath := strings.Cut(text, "/")
	p.host = inbound.CanonicalHost(written)
	switch {
	case !hasPath:
		return p, errNoPath
	case p.method != "" && !httpguts.ValidHeaderFieldName(p.method):
		return p, fmt.Errorf("%q is not a method", p.method)
	case p.method != strings.ToUpper(p.method):
		return p, fmt.Errorf("write the method %q in capitals", p.method)
	case written != "" && (inbound.CheckHost(p.host) != nil || len(p.host) < len(strings.Trim(written, "[]."))):
		return p, fmt.Errorf("%q is not a host name; write it without a port or wildcard, as a route matches on any port", written)
	}
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		next, err := parsePart(segment)
		switch {
		case err != nil:
			return p, err
		case (next.rest || segment == "{$}") && i < len(segments)-1:
			return p, fmt.Errorf("%s must come last in the pattern", segment)
		case next.name != "" && slices.ContainsFunc(p.parts, func(earlier part) bool { return earlier.name == next.name }):
			return p, fmt.Errorf("the pattern has two variables named %s", next.name)
		case (segment == "." || segment == "..") && p.method != "" && p.method != http.MethodConnect:
			return p, fmt.Errorf("a request whose path holds a %q segment is refused, so this pattern can never match", segment)
		}
		p.parts, p.mixed = append(p.parts, next), p.mixed || next.textBytes() > 0
	}
	return p, nil
}

func parsePart(segment string) (part, error) {
	prefix, inside, hasVariable := strings.Cut(segment, "{")
	name, suffix, closed := strings.Cut(inside, "}")
	name, rest := strings.CutSuffix(name, "...")
	switch {
	case segment == "":
		return part{wild: true, rest: true}, nil
	case segment == "{$}":
		return part{}, nil
	case !hasVariable:
		return part{literal: unescape(segment)}, nil
	case closed && strings.Contains(suffix, "{"):
		return part{}, fmt.Errorf("the segment %q has more than one variable, so a request could be split among them in more than one way", segment)
	case !closed || strings.Contains(prefix+suffix, "}"):
		return part{}, fmt.Errorf("the braces in %q do not pair up", segment)
	case (rest || name == "$") && prefix+suffix != "":
		return part{}, fmt.Errorf("no text may share a segment with %s", segment[len(prefix):len(segment)-len(suffix)])
	case !isVariableName(name):
		return part{}, fmt.Errorf("%q cannot name a variable: use a letter or _, then letters, digits or _; to restrict its values, use where", name)
	}
	return part{name: name, prefix: unescape(prefix), suffix: unescape(suffix), wild: true, rest: rest}, nil
}

func unescape(text string) string {
	if decoded, err := url.PathUnescape(text); err == nil {
		return decoded
	}
	return text
}

func isVariableName(name string) bool {
	for i, r := range name {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !unicode.IsDigit(r)) {
			return false
		}
	}
	return name != ""
}

// checkMixed holds a variable that shares its segment to the rules for a whole one.
func (p *pattern) checkMixed(t inbound.Target) error {
	for i, part := range p.parts {
		if part.textBytes() == 0 {
			continue
		}
		if err := inbound.CheckSegment(part.value(t.Segments[i])); err != nil {
			return err
		}
		// Many backends split a segment before they decode it, and would take 7%2Ejson for an id.
		for at, raw := 0, t.Raw[i]; raw != ""; at++ {
			if raw[0] != '%' {
				raw = raw[1:]
				continue
			}
			char := t.Segments[i][at : at+1]
			if inText := at < len(part.prefix) || at >= len(t.Segments[i])-len(part.suffix); inText && url.PathEscape(char) == char {
				return inbound.Refuse("the path encodes %q in the text beside {%s}", char, part.name)
			}
			raw = raw[len("%00"):]
		}
	}
	return nil
}
