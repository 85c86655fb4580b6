package strictjson

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode"
	"unicode/utf8"
)

// fewKeys is how many keys are faster to compare one by one than to hash.
const fewKeys = 16

// A parser reads text that is known to be valid. It checks all of it, and builds only what is wanted.
type parser struct {
	document
	data []byte
	at   int

	wanted func(path []string) bool
	path   []string
	budget *int

	// The keys of the objects that are open, the innermost last, and their folded text.
	keys   []key
	folded []byte
}

type key struct{ text, folded []byte }

// nestsTooDeep does not need valid text.
func nestsTooDeep(data []byte) bool {
	depth, quoted := 0, false
	for i := 0; i < len(data) && depth <= maxDepth; i++ {
		switch c := data[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return depth > maxDepth
}

// next skips to the next token, and returns its first byte. In valid text, commas and colons say nothing.
func (p *parser) next() byte {
	for ; ; p.at++ {
		if c := p.data[p.at]; c > ' ' && c != ',' && c != ':' {
			return c
		}
	}
}

// value returns nil unless it is to keep the value.
func (p *parser) value(keep bool) any {
	if keep {
		*p.budget--
		keep = *p.budget >= 0
	}
	switch p.next() {
	case '{':
		return p.object(keep)
	case '[':
		return p.list(keep)
	case '"':
		if quoted := p.quoted(); keep {
			return string(unquote(quoted))
		}
		return nil
	case 'n':
		p.at += len("null")
		return nil
	case 't':
		p.at += len("true")
		return true
	case 'f':
		p.at += len("false")
		return false
	}
	if number := p.number(); keep {
		return json.Number(number)
	}
	return nil
}

func (p *parser) list(keep bool) any {
	list := []any{}
	for p.at++; p.next() != ']'; {
		if item := p.value(keep); keep && *p.budget >= 0 {
			list = append(list, item)
		}
	}
	p.at++
	if !keep {
		return nil
	}
	return list
}

func (p *parser) object(keep bool) any {
	var object map[string]any
	if keep {
		object = map[string]any{}
	}
	var many map[string][]byte
	firstKey, firstFolded := len(p.keys), len(p.folded)
	for p.at++; p.next() != '}'; {
		text := unquote(p.quoted())
		if *p.budget < 0 {
			p.value(false)
			continue
		}
		earlier, seen := p.noteKey(text, firstKey, &many)
		if seen && p.doubt == nil {
			p.doubt = repeatedKey(string(text))
		}
		if !keep {
			p.passOver(many != nil)
			continue
		}
		name := string(text)
		p.path = append(p.path, name)
		if p.wanted == nil || p.wanted(p.path) {
			object[name] = p.value(true)
		} else {
			p.passOver(many != nil)
		}
		p.path = p.path[:len(p.path)-1]
		if seen {
			object[string(earlier)], object[name] = repeated{}, repeated{}
		}
	}
	p.at, p.keys, p.folded = p.at+1, p.keys[:firstKey], p.folded[:firstFolded]
	return object
}

// passOver skips a key's value. A key that had to be hashed costs as much as building one.
func (p *parser) passOver(hashed bool) {
	if hashed {
		*p.budget--
	}
	p.value(false)
}

// noteKey returns the first spelling of a key that its object, whose keys start at first, already has.
func (p *parser) noteKey(text []byte, first int, many *map[string][]byte) (earlier []byte, seen bool) {
	start := len(p.folded)
	for _, r := range string(text) {
		p.folded = utf8.AppendRune(p.folded, unicode.ToLower(unicode.ToUpper(r)))
	}
	folded := p.folded[start:]
	for _, k := range p.keys[first:] {
		if bytes.Equal(k.folded, folded) {
			return k.text, true
		}
	}
	if len(p.keys)-first < fewKeys {
		p.keys = append(p.keys, key{text, folded})
		return nil, false
	}
	if *many == nil {
		*many = map[string][]byte{}
	}
	earlier, seen = (*many)[string(folded)]
	if !seen {
		(*many)[string(folded)] = text
	}
	p.folded = p.folded[:start]
	return earlier, seen
}

// quoted returns a string as it is written.
func (p *parser) quoted() []byte {
	start, awaitsLow := p.at, false
	for p.at++; ; p.at++ {
		c, isHigh, isLow := p.data[p.at], false, false
		if c == '\\' {
			p.at++
			if p.data[p.at] == 'u' {
				const lower = 'a' - 'A'
				isSurrogate, second := p.data[p.at+1]|lower == 'd', p.data[p.at+2]|lower
				isHigh, isLow = isSurrogate && second >= '8' && second <= 'b', isSurrogate && second >= 'c'
				p.at += len("0000")
			}
		}
		if isLow != awaitsLow && p.doubt == nil {
			p.doubt = errors.New("the body holds half of a surrogate pair")
		}
		awaitsLow = isHigh
		if c == '"' {
			p.at++
			return p.data[start:p.at]
		}
	}
}

func unquote(quoted []byte) []byte {
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1]
	}
	var text string
	_ = json.Unmarshal(quoted, &text) // it is known to be valid
	return []byte(text)
}

func (p *parser) number() []byte {
	start, exponent := p.at, 0
	for ; p.at < len(p.data) && p.data[p.at] > ' ' && p.data[p.at] != ',' && p.data[p.at] != ']' && p.data[p.at] != '}'; p.at++ {
		if c := p.data[p.at]; c == 'e' || c == 'E' {
			exponent = p.at + 1
		}
	}
	tooLarge := p.at-start > maxNumberBytes || exponent > 0 && len(bytes.TrimLeft(p.data[exponent:p.at], "+-0")) > maxExponentDigits
	if tooLarge && p.doubt == nil {
		p.doubt = fmt.Errorf("a number in the body has more than %d digits, or an exponent of more than %d", maxNumberBytes, maxExponentDigits)
	}
	return p.data[start:p.at]
}
