package strictjson

import (
	"iter"
	"strings"
	"unicode"
)

// Lacks reports whether every parser would find nothing at a path of keys below the root, or null.
// It is false if the path leads through what is no object, or past a key that is repeated or spelt another way.
func (v Valid) Lacks(path []string) bool {
	in := v.Root()
	for _, wanted := range path {
		if v[in.Start] != '{' {
			return false
		}
		count, exact, letters := 0, false, lettersOf(wanted)
		for key, value := range v.members(in) {
			if text := string(unquote(v[key.Start:key.End])); strings.EqualFold(lettersOf(text), letters) {
				in, count, exact = value, count+1, text == wanted
			}
		}
		switch {
		case count == 0:
			return true
		case count > 1 || !exact:
			return false
		case v[in.Start] == 'n':
			return true
		}
	}
	return false
}

// lettersOf leaves out punctuation, since protobuf's JSON takes nextPage for next_page.
func lettersOf(key string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, key)
}

// Arrays yields the arrays that lie at most depth keys below a value, and in no other array.
func (v Valid) Arrays(in Span, depth int) iter.Seq[Span] {
	return func(yield func(Span) bool) { v.visitArrays(in, depth, yield) }
}

func (v Valid) visitArrays(in Span, depth int, yield func(Span) bool) (more bool) {
	if v[in.Start] == '[' {
		return yield(in)
	}
	if depth == 0 {
		return true
	}
	for _, value := range v.members(in) {
		if !v.visitArrays(value, depth-1, yield) {
			return false
		}
	}
	return true
}
