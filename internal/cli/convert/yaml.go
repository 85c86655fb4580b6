package convert

import (
	"bytes"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A page is a YAML file being written. The library's encoder is not used, as it would place
// comments and fold lines its own way, and these files are for people to keep.
type page struct{ bytes.Buffer }

func (p *page) line(format string, args ...any) { fmt.Fprintf(p, format+"\n", args...) }

// comment keeps the user's text inside the comment: YAML ends a line at more characters than \n.
func (p *page) comment(indent, text string) {
	printable := func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}
	for line := range strings.SplitSeq(text, "\n") {
		line = strings.TrimSpace(strings.Map(printable, line))
		p.line("%s", strings.TrimRight(indent+"# "+strings.TrimLeft(line, "# "), " "))
	}
}

var (
	plainInFlow  = regexp.MustCompile(`^[A-Za-z_][\w./-]*(:[\w./-]+)?( [\w./>-]+(:[\w./-]+)?)*$`)
	plainInBlock = regexp.MustCompile(`^[A-Za-z_(][\w ;|&()<>=!.*+/-]*[\w)]$`)
	notText      = regexp.MustCompile(`^(?i:true|false|null|yes|no|on|off|y|n)$`)
)

// word spells text for any place. Go's escapes are all YAML's too.
func word(text string) string {
	if plainInFlow.MatchString(text) && !notText.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// sentence spells text for a value that ends its line.
func sentence(text string) string {
	if plainInBlock.MatchString(text) && !notText.MatchString(text) {
		return text
	}
	return word(text)
}

func words(texts []string) string {
	spelt := make([]string, len(texts))
	for i, text := range texts {
		spelt[i] = word(text)
	}
	return "[" + strings.Join(spelt, ", ") + "]"
}

// value spells what was read from JSON.
func value(v any) string {
	var items []string
	switch v := v.(type) {
	case nil:
		return "null"
	case string:
		return word(v)
	case []any:
		for _, item := range v {
			items = append(items, value(item))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(v)) {
			items = append(items, word(key)+": "+value(v[key]))
		}
		return "{" + strings.Join(items, ", ") + "}"
	}
	return fmt.Sprint(v)
}
