package strictjson

import (
	"bytes"
	"encoding/json"
	"iter"
	"unicode/utf8"
)

// Valid is JSON text that has been checked. It can be taken apart and edited without
// being decoded, so that whatever is kept stays byte for byte.
type Valid []byte

// Check returns data as Valid, if it is.
func Check(data []byte) (Valid, bool) { return data, json.Valid(data) }

// A Span is the range of one value, or of one member of an object.
type Span struct{ Start, End int }

// Root returns the whole value.
func (v Valid) Root() Span {
	end := len(v)
	for v[end-1] <= ' ' {
		end--
	}
	return Span{v.next(0), end}
}

// next skips to a token. In valid text, commas and colons say nothing.
func (v Valid) next(at int) int {
	for v[at] <= ' ' || v[at] == ',' || v[at] == ':' {
		at++
	}
	return at
}

// valueAt counts brackets and does not recurse, so no depth is too great for it.
func (v Valid) valueAt(start int) Span {
	at := start
	if c := v[at]; c != '"' && c != '{' && c != '[' {
		for at < len(v) && v[at] > ' ' && v[at] != ',' && v[at] != ']' && v[at] != '}' {
			at++
		}
		return Span{start, at}
	}
	for depth := 0; ; at++ {
		switch v[at] {
		case '"':
			for at++; v[at] != '"'; at++ {
				if v[at] == '\\' {
					at++
				}
			}
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		}
		if depth == 0 {
			return Span{start, at + 1}
		}
	}
}

// Elements yields those of an array.
func (v Valid) Elements(array Span) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		for at := v.next(array.Start + 1); v[at] != ']'; {
			element := v.valueAt(at)
			if !yield(element) {
				return
			}
			at = v.next(element.End)
		}
	}
}

// members yields the keys, with their quotes, and the values of an object; nothing for any other value.
func (v Valid) members(object Span) iter.Seq2[Span, Span] {
	return func(yield func(key, value Span) bool) {
		if v[object.Start] != '{' {
			return
		}
		for at := v.next(object.Start + 1); v[at] != '}'; {
			key := v.valueAt(at)
			value := v.valueAt(v.next(key.End))
			if !yield(key, value) {
				return
			}
			at = v.next(value.End)
		}
	}
}

// Members yields the keys, decoded, and the values of an object; nothing for any other value.
func (v Valid) Members(object Span) iter.Seq2[[]byte, Span] {
	return func(yield func([]byte, Span) bool) {
		for key, value := range v.members(object) {
			if !yield(unquote(v[key.Start:key.End]), value) {
				return
			}
		}
	}
}

// Find returns the value at a path of keys below another. It finds none
// if a key on the way is repeated in any letter case, as parsers differ on which one counts.
func (v Valid) Find(in Span, path []string) (Span, bool) {
	for _, wanted := range path {
		count, exact := 0, false
		for key, value := range v.members(in) {
			if text := unquote(v[key.Start:key.End]); bytes.EqualFold(text, []byte(wanted)) {
				in, count, exact = value, count+1, string(text) == wanted
			}
		}
		if count != 1 || !exact {
			return Span{}, false
		}
	}
	return in, true
}

// Text returns a string's text, or a number as it is written. It is empty for any
// other value, and for a string that a decoder would have to mend.
func (v Valid) Text(value Span) string {
	text := []byte(v[value.Start:value.End])
	if c := text[0]; c == '"' {
		text = unquote(text)
	} else if c != '-' && (c < '0' || c > '9') {
		return ""
	}
	if bytes.ContainsRune(text, utf8.RuneError) {
		return ""
	}
	return string(text)
}

// Keep returns the text with only some parts of an array or an object, which must be in order.
func (v Valid) Keep(container Span, parts []Span) Valid {
	size := len(v) - (container.End - container.Start) + len("[]") + len(parts)
	for _, part := range parts {
		size += part.End - part.Start
	}
	kept := append(make(Valid, 0, size), v[:container.Start+1]...)
	for i, part := range parts {
		if i > 0 {
			kept = append(kept, ',')
		}
		kept = append(kept, v[part.Start:part.End]...)
	}
	return append(kept, v[container.End-1:]...)
}

// Without returns the text less every member at a path of keys, in any letter case.
func (v Valid) Without(path []string) Valid { return v.without(v.Root(), path) }

func (v Valid) without(object Span, path []string) Valid {
	var others, named []Span
	for key, value := range v.members(object) {
		if bytes.EqualFold(unquote(v[key.Start:key.End]), []byte(path[0])) {
			named = append(named, value)
		} else {
			others = append(others, Span{key.Start, value.End})
		}
	}
	if len(path) == 1 && len(named) > 0 {
		return v.Keep(object, others)
	}
	// From the back, so that each edit leaves the earlier spans where they are.
	for i := len(named) - 1; i >= 0; i-- {
		v = v.without(named[i], path[1:])
	}
	return v
}
