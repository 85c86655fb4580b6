package inbound

import "strings"

// Cookie returns a cookie that a decision uses. A neighbouring site can plant a second one of the same name, and
// parsers disagree on whether a comma or a space ends a cookie, so the name must stand once, after a semicolon.
func (r *Request) Cookie(name string) (value string, present bool, err error) {
	for _, h := range r.Headers {
		if h.Name != "cookie" {
			continue
		}
		for pair := range strings.SplitSeq(h.Value, ";") {
			key, text, isPair := strings.Cut(pair, "=")
			named := isPair && trimBlanks(key) == name
			if named && present || hidesCookie(trimBlanks(pair), name) {
				return "", false, Refuse("cookie %s is repeated, or does not follow a semicolon", name)
			}
			if named {
				value, present = trimBlanks(text), true
			}
		}
	}
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	return value, present, nil
}

// hidesCookie reports whether the name starts a cookie within pair, for a parser that takes other separators.
func hidesCookie(pair, name string) bool {
	for {
		end := strings.IndexAny(pair, ", \t")
		if end < 0 {
			return false
		}
		pair = pair[end+1:]
		if rest, found := strings.CutPrefix(pair, name); found && strings.HasPrefix(strings.TrimLeft(rest, " \t"), "=") {
			return true
		}
	}
}

func trimBlanks(text string) string { return strings.Trim(text, " \t") }
