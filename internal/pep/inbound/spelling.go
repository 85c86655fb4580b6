package inbound

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxQuoted is how much of a client's key a refusal repeats. It reaches the log, and a part with no "=" could be a token.
const MaxQuoted = 40

// TwinOf refuses a key that a backend might take for one that the route reads.
func TwinOf(part, key, read string) error {
	return Refuse("the %s has the key %.*q, which a service might take for %s", part, MaxQuoted, key, read)
}

// AlikeInCase reports whether two keys differ at most in letter case, as any language folds it.
func AlikeInCase(a, b string) bool { return alike(a, b, func(rune) bool { return true }) }

// Alike reports whether two keys differ at most in case and punctuation. Protobuf's JSON takes modelId for model_id.
func Alike(a, b string) bool {
	return alike(a, b, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) })
}

func alike(a, b string, counts func(rune) bool) bool {
	for {
		var x, y rune
		x, a = nextFolded(a, counts)
		y, b = nextFolded(b, counts)
		if x != y || x < 0 {
			return x == y
		}
	}
}

// nextFolded returns -1 at the end of the text.
func nextFolded(text string, counts func(rune) bool) (folded rune, rest string) {
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		text = text[size:]
		if counts(r) {
			return unicode.ToLower(unicode.ToUpper(r)), text
		}
	}
	return -1, ""
}

var brackets = regexp.MustCompile(`\A(\[[^\[\]]*\])+\z`)

// Stem returns the first name in a key such as user[id] or user.id. nested says that the rest is all in brackets that pair up.
func Stem(key string) (stem string, nested bool) {
	start := len(key) - len(strings.TrimLeft(key, "[. "))
	length := strings.IndexAny(key[start:], "[].\x00")
	if length < 0 {
		return key[start:], false
	}
	return key[start : start+length], start == 0 && brackets.MatchString(key[length:])
}

// mistakable knows that some frameworks ignore case, that some read id[] or [id] as id,
// and that PHP drops leading spaces, stops at a NUL, and reads a.b as a_b.
func mistakable(name, key string) bool {
	name = strings.TrimLeft(name, " ")
	base := strings.TrimLeft(name, "[")
	if end := strings.IndexAny(base, "[]\x00"); end >= 0 {
		base = base[:end]
	}
	key = asPHP(key)
	return strings.EqualFold(asPHP(name), key) || strings.EqualFold(asPHP(base), key)
}

func asPHP(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '.' || r == ' ' || r == '[' {
			return '_'
		}
		return r
	}, strings.TrimLeft(name, " "))
}
