package strictjson

import (
	"encoding/json"
	"iter"
	"slices"
	"strings"
	"unicode"
)

// Lacks reports whether every parser would find nothing at a path of keys below the root, or null.
func (v Valid) Lacks(path []string) bool {
	value, sure := v.Lookup(path)
	return sure && value == Span{}
}

// Lookup returns the value at a path of keys below the root, or the zero Span if that is absent or null.
// It is not sure if the path leads through what is no object, or past a key that is repeated or spelt another way.
func (v Valid) Lookup(path []string) (value Span, sure bool) {
	in := v.Root()
	for _, wanted := range path {
		if v[in.Start] != '{' {
			return Span{}, false
		}
		count, exact, letters := 0, false, lettersOf(wanted)
		for key, value := range v.members(in) {
			if text := string(unquote(v[key.Start:key.End])); strings.EqualFold(lettersOf(text), letters) {
				in, count, exact = value, count+1, text == wanted
			}
		}
		switch {
		case count > 1 || count == 1 && !exact:
			return Span{}, false
		case count == 0 || v[in.Start] == 'n':
			return Span{}, true
		}
	}
	return in, true
}

// With returns the text with a value at a path of keys, of which Lookup must be sure. It adds the objects that are missing on the way.
func (v Valid) With(path []string, value Valid) Valid {
	in := v.Root()
	for len(path) > 0 && v[in.Start] == '{' {
		next, found := v.Find(in, path[:1])
		if !found {
			return v.withMember(in, path, value)
		}
		in, path = next, path[1:]
	}
	return slices.Concat(v[:in.Start], Nest(path, value), v[in.End:])
}

func (v Valid) withMember(object Span, path []string, value Valid) Valid {
	opening := Nest(path, value)
	opening = opening[:len(opening)-len("}")]
	if v[v.next(object.Start+1)] != '}' {
		opening = append(opening, ',')
	}
	return slices.Concat(v[:object.Start], opening, v[object.Start+1:])
}

// Nest returns a value within an object for each key of a path.
func Nest(path []string, value Valid) Valid {
	for _, key := range slices.Backward(path) {
		value = slices.Concat(Valid("{"), Quote(key), Valid(":"), value, Valid("}"))
	}
	return value
}

// Quote returns text as a JSON string.
func Quote(text string) Valid {
	quoted, _ := json.Marshal(text) // never fails for a string
	return quoted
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
