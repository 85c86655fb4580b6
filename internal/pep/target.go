package pep

import (
	"net"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxTargetBytes is above what any proxy passes on by default.
const maxTargetBytes = 64 << 10

// A target is a request target whose path has only one reading.
type target struct {
	raw, segments []string // before and after decoding; the last is empty if the path ends in a slash
	query         string   // not decoded, nor checked
	encodedSlash  bool
}

// parseTarget avoids url.Parse, which takes //admin/x for a host.
func parseTarget(text string) (target, error) {
	if len(text) > maxTargetBytes {
		return target{}, refuse("the target is longer than %d bytes", maxTargetBytes)
	}
	path, query, _ := strings.Cut(text, "?")
	path, rooted := strings.CutPrefix(path, "/")
	switch {
	case !rooted:
		return target{}, refuse("the target does not start with a slash")
	case strings.ContainsAny(path, ";# "):
		return target{}, refuse(`the path holds a raw ";", "#" or space`)
	}
	t := target{raw: strings.Split(path, "/"), query: query}
	if t.segments = t.raw; strings.IndexByte(path, '%') >= 0 {
		t.segments = make([]string, len(t.raw))
	}
	for i, raw := range t.raw {
		if raw == "" && i < len(t.raw)-1 {
			return target{}, refuse("the path holds //")
		}
		segment, err := url.PathUnescape(raw)
		if err != nil {
			return target{}, refuse("the path holds a bad escape")
		}
		if err := checkSegment(segment); err != nil {
			return target{}, err
		}
		t.segments[i], t.encodedSlash = segment, t.encodedSlash || strings.IndexByte(segment, '/') >= 0
	}
	return t, nil
}

func checkSegment(decoded string) error {
	if !utf8.ValidString(decoded) {
		return refuse("the path is not UTF-8")
	}
	if strings.ContainsFunc(decoded, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return refuse("the path holds a backslash or a control character")
	}
	for part := range strings.SplitSeq(decoded, "/") {
		// Servlet containers cut a segment at ";", even one that a proxy has just decoded.
		if part, _, _ = strings.Cut(part, ";"); part == "." || part == ".." {
			return refuse(`the path holds a "." or ".." segment`)
		}
	}
	return nil
}

// queryValue returns the raw and the decoded value of a key that must occur once.
func queryValue(query, key string) (raw, value string, err error) {
	if strings.ContainsAny(query, ";#") {
		return "", "", refuse(`the query holds a raw ";" or "#"`)
	}
	alike, found := 0, false
	for pair := range strings.SplitSeq(query, "&") {
		rawName, rawValue, _ := strings.Cut(pair, "=")
		name, err := url.QueryUnescape(rawName)
		if err != nil {
			return "", "", refuse("a query key holds a bad escape")
		}
		// Some frameworks ignore case, and some read id[] as id.
		if base, _, _ := strings.Cut(name, "["); strings.EqualFold(name, key) || strings.EqualFold(base, key) {
			alike++
		}
		if name == key {
			raw, found = rawValue, true
		}
	}
	if alike > 1 {
		return "", "", refuse("query key %s is repeated", key)
	} else if !found {
		return "", "", refuse("query key %s is missing", key)
	}
	if value, err = url.QueryUnescape(raw); err != nil {
		return "", "", refuse("query key %s holds a bad escape", key)
	}
	return raw, value, nil
}

// canonicalHost drops the port, the brackets, the final dot and the case.
func canonicalHost(host string) string {
	if strings.IndexByte(host, ':') >= 0 {
		if name, _, err := net.SplitHostPort(host); err == nil {
			host = name
		}
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// checkHost refuses a host that a backend might take for another.
func checkHost(host string) error {
	odd := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-._:", r)
	}
	if host == "" || strings.ContainsFunc(host, odd) || strings.HasSuffix(host, ".") || strings.Contains(host, ":") && net.ParseIP(host) == nil {
		return refuse("the host is missing or malformed")
	}
	return nil
}
