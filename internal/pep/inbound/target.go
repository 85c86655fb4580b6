package inbound

import (
	"net"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxTargetBytes is above what any proxy passes on by default.
const MaxTargetBytes = 64 << 10

// A Target is a request target whose path has only one reading.
type Target struct {
	Raw, Segments []string // before and after decoding; the last is empty if the path ends in a slash
	Query         string   // not decoded, nor checked
	EncodedSlash  bool
}

// ParseTarget avoids url.Parse, which takes //admin/x for a host.
func ParseTarget(text string) (Target, error) {
	if len(text) > MaxTargetBytes {
		return Target{}, Refuse("the target is longer than %d bytes", MaxTargetBytes)
	}
	path, query, _ := strings.Cut(text, "?")
	path, rooted := strings.CutPrefix(path, "/")
	switch {
	case !rooted:
		return Target{}, Refuse("the target does not start with a slash")
	case strings.ContainsAny(path, ";# "):
		return Target{}, Refuse(`the path holds a raw ";", "#" or space`)
	}
	t := Target{Raw: strings.Split(path, "/"), Query: query}
	t.Segments = t.Raw
	if strings.IndexByte(path, '%') >= 0 {
		t.Segments = make([]string, len(t.Raw))
	}
	for i, raw := range t.Raw {
		if raw == "" && i < len(t.Raw)-1 {
			return Target{}, Refuse("the path holds //")
		}
		segment, err := url.PathUnescape(raw)
		if err != nil {
			return Target{}, Refuse("the path holds a bad escape")
		}
		if err := CheckSegment(segment); err != nil {
			return Target{}, err
		}
		t.Segments[i], t.EncodedSlash = segment, t.EncodedSlash || strings.IndexByte(segment, '/') >= 0
	}
	return t, nil
}

// CheckSegment refuses decoded text that could lead a backend to another path.
func CheckSegment(decoded string) error {
	if !utf8.ValidString(decoded) {
		return Refuse("the path is not UTF-8")
	}
	if strings.ContainsFunc(decoded, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return Refuse("the path holds a backslash or a control character")
	}
	for part := range strings.SplitSeq(decoded, "/") {
		// Servlet containers cut a segment at ";", even one that a proxy has just decoded.
		part, _, _ = strings.Cut(part, ";")
		if part == "." || part == ".." {
			return Refuse(`the path holds a "." or ".." segment`)
		}
	}
	return nil
}

// CanonicalHost drops the port, the brackets, the final dot and the case.
func CanonicalHost(host string) string {
	if strings.IndexByte(host, ':') >= 0 {
		if name, _, err := net.SplitHostPort(host); err == nil {
			host = name
		}
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}

// CheckHost refuses a host that a backend might take for another.
func CheckHost(host string) error {
	odd := func(r rune) bool {
		return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("-._:", r)
	}
	if host == "" || strings.ContainsFunc(host, odd) || strings.HasSuffix(host, ".") || strings.Contains(host, ":") && net.ParseIP(host) == nil {
		return Refuse("the host is missing or malformed")
	}
	return nil
}
